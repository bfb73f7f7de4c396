package command

import (
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// The replies that Redis has too are compared with it in test/redis.

func TestListsSortedSetsAndBits(t *testing.T) {
	newStore(t).expect(`
		RPUSH l a b c → :3
		LMOVE l l LEFT RIGHT → $1 a
		LPOP l 2 → *2 $1 b $1 c
		TYPE l → +list
		HGET l a → -WRONGTYPE…
		RPOP l → $1 a
		EXISTS l → :0
		ZADD z 2 b 1 a 2 a → :2
		ZINCRBY z 0.5 b → $3 2.5
		ZREVRANGEBYSCORE z +inf (2 WITHSCORES → *2 $1 b $3 2.5
		ZUNIONSTORE z 1 z WEIGHTS -2 → :2
		ZPOPMIN z → *2 $1 b $2 -5
		TYPE z → +zset
		SETBIT b 9 1 → :0
		BITPOS b 1 → :9
		BITFIELD b OVERFLOW SAT SET i8 0 -9223372036854775808 GET i8 0 → *2 :0 :-128
		BITCOUNT b → :2`)
}

func TestCountedKeysMustBeTheSame(t *testing.T) {
	newStore(t).expect(`
		RPUSH k a → :1
		LMPOP 2 k other LEFT → !CROSSSLOT…
		ZUNIONSTORE other 1 k → !CROSSSLOT…
		ZRANGESTORE other k 0 -1 → !CROSSSLOT…
		BITOP OR other k → !CROSSSLOT…
		RPOPLPUSH k other → !CROSSSLOT…
		EVAL return·redis.call('lmpop',1,'other','left') 1 k → !CROSSSLOT…
		EVAL return·redis.pcall('lmpop',2,'other','left') 1 k → !CROSSSLOT…
		EVAL return·redis.pcall('lmpop',3,'other','left') 1 k → -ERR syntax error
		LMPOP 2 k k LEFT → *2 $1 k *1 $1 a`)
}

func TestCollectionThatOutgrowsItsValueStaysWhole(t *testing.T) {
	s := newStore(t)
	s.engine.MaxValue = 16
	s.expect(`
		RPUSH l aaaa bbbb → :2
		LPUSH l ccc → !value too large: 17 bytes as stored, and the limit is 16 (--max-value)
		LRANGE l 0 -1 → *2 $4 aaaa $4 bbbb
		ZADD z 1 a → :1
		ZADD z 0 a 2 b → !value too large…
		ZSCORE z a → $1 1
		ZRANDMEMBER z -9223372036854775807 → !reply too large…
		SETBIT b 4294967295 1 → !value too large: 536870912 bytes…
		BITFIELD b SET u8 0 1 SET u8 8388601 1 → !value too large: 1048577 bytes…
		GETBIT b 4294967295 → :0
		EXISTS b → :0`)
}

func TestOnceGivesAPopItsOwnFormInEachProtocol(t *testing.T) {
	const awkward = "\r\n*2\r\n$1"
	for _, request := range []string{"LPOP none", "LPOP none 2", "RPOP l 2", "LMPOP 1 none LEFT", "ZMPOP 1 none MIN", "ZMPOP 1 z MAX COUNT 2",
		"ZPOPMIN z", "ZPOPMAX z 2", "ZPOPMIN none 2", "ZPOPMIN l 2", "ZADD z XX INCR 1 none", "ZINCRBY z 0.5 a", "BITFIELD b OVERFLOW FAIL SET u1 0 2"} {
		for _, resp3 := range []bool{false, true} {
			plain, once := newStore(t), newStore(t)
			for _, s := range []*store{plain, once} {
				s.do("RPUSH", "l", "a", awkward)
				s.do("ZADD", "z", "1", "a", "inf", awkward)
			}
			words := append([]string{"RMW.ONCE", "id"}, strings.Fields(request)...)
			once.job.Out.RESP3 = !resp3
			once.do(words...)
			plain.job.Out.RESP3, once.job.Out.RESP3 = resp3, resp3
			if got, want := once.do(words...), plain.do(words[2:]...); got != want {
				t.Errorf("%s, RESP3 %v: got %q, want %q", request, resp3, got, want)
			}
		}
	}
}

func TestDamagedReceiptOfAPopIsRefused(t *testing.T) {
	const recorded = "*1\r\n*2\r\n$1\r\na\r\n,1\r\n"
	for size := 1; size < len(recorded); size++ {
		if new(Writer).replayPairs([]byte(recorded[:size])) {
			t.Errorf("%q was accepted", recorded[:size])
		}
	}
}

func TestCommandsThatChangeNothingDoNotWrite(t *testing.T) {
	s := newStore(t)
	s.expect(`
		RPUSH l a → :1
		ZADD z 1 a → :1
		SETBIT b 0 1 → :0`)
	for _, request := range []string{"LPOP none", "LPOP l 0", "LREM l 0 b", "LTRIM l 0 5", "LPUSHX none a", "LINSERT l AFTER b c", "ZADD z 1 a",
		"ZADD z GT 0 a", "ZREM z b", "ZREMRANGEBYSCORE z 2 3", "ZPOPMIN none", "SETBIT b 0 1", "BITFIELD b SET u1 0 1 GET u8 99"} {
		if err := s.prepare(strings.Fields(request)...); err != nil {
			t.Fatal(err)
		}
		r := register.Request{Key: s.job.Call.Key, Op: &s.job}
		if s.engine.Do(t.Context(), []*register.Request{&r}); r.Wrote || r.Err != nil || s.job.Out.Buf[0] == '-' {
			t.Errorf("%s: wrote %v, with %q and %v", request, r.Wrote, s.job.Out.Buf, r.Err)
		}
	}
}

func TestLongCombinationLeavesTheLoop(t *testing.T) {
	s := newStore(t)
	s.do(strings.Fields("ZADD k 1 a 1 b 1 c 1 d 1 e")...)
	s.job.Overdue = nil
	if got := s.do(strings.Fields("ZUNIONSTORE k 60000" + strings.Repeat(" k", 60000))...); got != "!"+ErrSlow.Error() {
		t.Errorf("got %.50q", got)
	}
	s.expect(`ZSCORE k a → $1 1`)
}

func TestNullsLeaveHolesInAScript(t *testing.T) {
	newStore(t).expect(`
		HSET k b 1 → :1
		EVAL redis.setresp(3)·local·t=redis.call('hmget',KEYS[1],'a','b')·return·{type(t[1]),t[2]} 1 k → *2 $3 nil $1 1`)
}

func TestAKindOfALaterReleaseIsLeftAlone(t *testing.T) {
	s := newStore(t)
	plant := register.OpFunc(func(register.Value, register.Env) (register.Value, bool) {
		return register.Value{Kind: register.Hash, Data: []byte("\x80\x00\x7f\x01a")}, true
	})
	s.engine.Do(t.Context(), []*register.Request{{Key: []byte("k"), Op: plant}})
	s.expect(`
		HSET k a b → !the stored collection is malformed or from a newer release…
		LPUSH k a → -WRONGTYPE…
		EXPIRE k 10 → :1
		DEL k → :1`)
}
