package command

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/script"
)

// store runs commands against an engine whose clock the test moves.
type store struct {
	t       testing.TB
	engine  *registertest.Engine
	now     time.Time
	scripts script.Cache
	job     Job
}

func newStore(t testing.TB) *store {
	s := &store{t: t, engine: registertest.New(), now: time.Unix(1_800_000_000, 0)}
	s.engine.Now = func() time.Time { return s.now }
	s.job.Overdue = func() bool { return false }
	return s
}

func (s *store) prepare(words ...string) error {
	call := Call{Spec: Lookup([]byte(words[0]))}
	for _, word := range words {
		call.Args = append(call.Args, []byte(word))
	}
	if !call.Spec.Accepts(len(words)) {
		return WrongArity(call.Spec.Name)
	}
	err := call.Resolve(&s.scripts)
	s.job.Call = call
	return err
}

// do returns the reply with spaces for its line ends, or "!" and why there is none.
func (s *store) do(words ...string) string {
	err := s.prepare(words...)
	if err == nil {
		r := register.Request{Key: s.job.Call.Key, Op: &s.job}
		s.engine.Do(s.t.Context(), []*register.Request{&r})
		err = errors.Join(r.Err, s.job.Err)
	}
	if err != nil {
		return "!" + err.Error()
	}
	return strings.TrimSpace(strings.ReplaceAll(string(s.job.Out.Buf), "\r\n", " "))
}

// expect takes lines of "command → reply". A reply that ends in "…" need only start that way.
func (s *store) expect(transcript string) {
	s.t.Helper()
	for line := range strings.Lines(strings.TrimSpace(transcript)) {
		request, want, _ := strings.Cut(strings.TrimSpace(line), " → ")
		words := strings.Fields(request)
		for i := range words {
			words[i] = strings.ReplaceAll(words[i], "·", " ")
		}
		got := s.do(words...)
		if prefix, open := strings.CutSuffix(want, "…"); got != want && (!open || !strings.HasPrefix(got, prefix)) {
			s.t.Fatalf("%s: got %.200q, want %q", request, got, want)
		}
	}
}

func TestCompareAndSwap(t *testing.T) {
	newStore(t).expect(`
		SET k b IFEQ a → $-1
		SET k a IFNE b → +OK
		SET k c IFEQ b GET → $1 a
		SET k c IFEQ a NX → -ERR syntax error
		SET k c IFEQ → -ERR syntax error
		SET k c ifeq a PX 5 → +OK
		DELEX k IFNE c → :0
		DELIFEQ k a → :0
		DELEX k NX c → -ERR Invalid condition…
		DELEX k IFEQ c → :1
		SADD k m → :1
		SET k c IFEQ m → -WRONGTYPE…
		DELIFEQ k m → -WRONGTYPE…
		DELEX k IFEQ m → -ERR Key should be of string type…
		DELEX k → :1`)
}

func TestExpiry(t *testing.T) {
	s := newStore(t)
	s.expect(`
		SET k 1 PX 1500 → +OK
		INCR k → :2
		TTL k → :2
		PEXPIRE k 1500 GT → :0
		PEXPIRETIME k → :1800000001500`)
	s.now = s.now.Add(1500 * time.Millisecond)
	s.expect(`PTTL k → :0`)
	s.now = s.now.Add(time.Millisecond)
	s.expect(`GET k → $-1`)
	s.now = s.now.Add(-time.Second)
	s.expect(`GET k → $-1`)
}

func TestFloatsHaveThePrecisionOfRedis(t *testing.T) {
	newStore(t).expect(`
		INCRBYFLOAT k 0.1 → $3 0.1
		INCRBYFLOAT k 0.2 → $3 0.3
		INCRBYFLOAT k 1e999999999 → -ERR value is not a valid float
		INCRBYFLOAT k inf → -ERR increment would produce NaN or Infinity`)
}

func TestValueThatOutgrowsItsSlotStaysWhole(t *testing.T) {
	s := newStore(t)
	s.engine.MaxValue = 16
	s.expect(`
		SADD k aaaa bbbb → :2
		SADD k c dddddddd → !value too large: 21 bytes as stored, and the limit is 16 (--max-value)
		SMEMBERS k → *2 $4 aaaa $4 bbbb
		SRANDMEMBER k -9223372036854775807 → !reply too large…
		SETRANGE s 9223372036854775807 x → !value too large…`)
}

func TestEachMemberCanBePopped(t *testing.T) {
	s, seen := newStore(t), map[string]bool{}
	for s.job.Seed = range uint64(200) {
		s.do("SADD", "k", "a", "b", "c", "d")
		seen[s.do("SPOP", "k", "2")] = true
		s.do("SADD", "k", "a", "b", "c", "d")
		seen[s.do("SPOP", "k")] = true
	}
	if len(seen) != 6+4 {
		t.Errorf("want each pair and each member, got %v", seen)
	}
}

func TestLockTokensRiseAndALateHolderIsAStranger(t *testing.T) {
	s := newStore(t)
	s.expect(`
		RMW.LOCK k ann 0 → -ERR invalid expire time in 'rmw.lock' command
		RMW.LOCK k ann 100 → :1
		RMW.LOCK k ann 100 → :1
		RMW.LOCK k bob 100 → $-1
		RMW.EXTEND k ann 200 → :1
		PTTL k → :200`)
	s.now = s.now.Add(time.Second)
	s.expect(`
		RMW.EXTEND k ann 100 → :0
		RMW.LOCK k bob 100 → :5
		RMW.EXTEND k ann 100 → :0
		RMW.UNLOCK k ann → :0
		RMW.UNLOCK k bob → :1
		INCR k → :1
		RMW.LOCK k ann 100 → -WRONGTYPE…`)
}

func TestOnceRepeatsTheFirstReply(t *testing.T) {
	s := newStore(t)
	s.expect(`
		RMW.ONCE a INCR k → :1
		RMW.ONCE b INCRBY k 10 → :11
		SET k 100 → +OK
		RMW.ONCE a incr k → :1
		RMW.ONCE b INCRBY k 11 → -ERR this request id was used for a different command…
		GET k → $3 100
		DEL k → :1
		RMW.ONCE b INCRBY k 10 → :11
		EXISTS k → :0
		RMW.ONCE c GET k → !ERR RMW.ONCE takes a command that writes one key
		RMW.ONCE c RMW.ONCE d INCR k → !ERR RMW.ONCE takes a command that writes one key
		RMW.ONCE c DEL k l → !CROSSSLOT…
		RMW.ONCE c EVAL return·{redis.call('incr',KEYS[1]),false} 1 k → *2 :1 $-1`)
	s.job.Out.RESP3 = true
	loaded, _ := s.scripts.Load([]byte("return {redis.call('incr',KEYS[1]),false}"))
	s.now = s.now.Add(ReceiptLife)
	s.expect("RMW.ONCE c EVALSHA " + loaded.SHA() + " 1 k → *2 :1 _")
	s.now = s.now.Add(time.Second)
	s.expect(`RMW.ONCE a INCR k → :2`)
}

func TestOnceRefusesRatherThanForgets(t *testing.T) {
	s := newStore(t)
	s.engine.MaxValue = 1024
	fit := 0
	for s.do("RMW.ONCE", fmt.Sprint("id", fit), "INCR", "k")[0] == ':' {
		fit++
	}
	if fit != 46 {
		t.Errorf("%d receipts fit in 1 KiB, want 46", fit)
	}
	s.expect(`
		RMW.ONCE new INCR k → !value too large…
		RMW.ONCE id0 INCR k → :1`)
	s.now = s.now.Add(ReceiptLife + time.Second)
	s.expect(`RMW.ONCE new INCR k → :47`)
}

func TestReceiptsFormat(t *testing.T) {
	s := newStore(t)
	env := register.Env{Time: register.Time{Now: s.now.UnixMilli()}}
	if err := s.prepare("RMW.ONCE", "id", "INCR", "k"); err != nil {
		t.Fatal(err)
	}
	next, _ := s.job.Apply(register.Value{}, env)
	golden(t, "testdata/receipts-v1", string(next.Receipts))

	stored, _ := os.ReadFile("testdata/receipts-v1")
	if _, write := s.job.Apply(register.Value{Receipts: stored}, env); write || string(s.job.Out.Buf) != ":1\r\n" {
		t.Errorf("a stored receipt gives %q, and writes: %v", s.job.Out.Buf, write)
	}
	for size := 2; size < len(stored); size++ {
		if _, write := s.job.Apply(register.Value{Receipts: stored[:size]}, env); write || s.job.Err == nil {
			t.Errorf("receipts cut to %d bytes were accepted", size)
		}
	}
	stored[0]++
	if s.job.Apply(register.Value{Receipts: stored}, env); !strings.Contains(fmt.Sprint(s.job.Err), "version 2, and this release knows 1") {
		t.Errorf("a newer version gives %v", s.job.Err)
	}
}

func TestScriptsKeepToTheirKey(t *testing.T) {
	newStore(t).expect(`
		EVAL redis.call('set',KEYS[1],'one')·redis.call('echo','a·longer·text') 1 k → $-1
		EVAL redis.call('del',KEYS[1])·redis.pcall('get','other') 1 k → !CROSSSLOT…
		EVAL return·redis.call('get','') 0 → !CROSSSLOT…
		EVAL return·1 2 k other → !CROSSSLOT…
		EVAL return·redis.call('get',KEYS[2]) 2 k k → $3 one
		EVAL_RO return·redis.pcall('del',KEYS[1]) 1 k → -ERR Write commands are not allowed from read-only scripts.
		EVAL return·redis.pcall('rmw.lock',KEYS[1],'me',5) 1 k → -ERR This Redis command is not allowed from script
		EVAL return·redis.pcall('eval','return·1',0) 1 k → -ERR This Redis command is not allowed from script
		EVAL redis.call('del',KEYS[1])·local·s='x'·while·true·do·s=s..s·end 1 k → !…
		EVAL return·( 0 → !ERR Error compiling script…
		GET k → $3 one`)
}

func TestLongWorkLeavesTheLoop(t *testing.T) {
	s := newStore(t)
	s.do("HSET", "k", "f", strings.Repeat("v", quickWork/2))
	s.job.Overdue = nil
	for _, words := range [][]string{
		{"EVAL", "redis.call('del', KEYS[1]) while true do end", "1", "k"},
		{"HRANDFIELD", "k", "-100000000"},
		{"HMGET", "k", "f", "f", "f", "f"},
		{"HSCAN", "k", "0", "MATCH", "*aaaaab"},
	} {
		if got := s.do(words...); got != "!"+ErrSlow.Error() {
			t.Errorf("%q: got %.50q", words, got)
		}
	}
	s.expect(`HLEN k → :1`)
}

func TestSimpleCommandsDoNotAllocate(t *testing.T) {
	s := newStore(t)
	for request, old := range map[string]register.Value{
		"INCR k": {Kind: register.String, Data: []byte("41")}, "GET k": {Kind: register.String, Data: []byte("41")},
		"SET k v NX EX 10": {}, "SADD k m": {}, "HSET k f v": {}, "RMW.LOCK k me 100": {},
		"LPUSH k a": {}, "RPOP k": {Kind: register.List, Data: []byte("\x01a\x01b")}, "ZADD k 1.5 m": {}, "ZINCRBY k 1.5 m": {},
		"ZREMRANGEBYSCORE k -inf (5": {}, "SETBIT k 9 1": {}, "BITFIELD k INCRBY u8 0 1": {},
	} {
		if err := s.prepare(strings.Fields(request)...); err != nil {
			t.Fatal(err)
		}
		if n := testing.AllocsPerRun(100, func() { s.job.Apply(old, register.Env{Time: register.Time{Now: 1}}) }); n > 0 {
			t.Errorf("%s allocates %v times", request, n)
		}
	}
}

// FuzzCommands checks that no arguments make a command panic, since it would do so on the replica's loop.
func FuzzCommands(f *testing.F) {
	for _, spec := range All() {
		f.Add(spec.Name + " k 1")
		f.Add(spec.Name + " k -1 1")
		f.Add(spec.Name + " k -9223372036854775808 9223372036854775807")
		f.Add(spec.Name + " 1 k left count 9223372036854775807")
	}
	f.Add("rmw.once id eval return(1) 1 k")
	f.Fuzz(func(t *testing.T, request string) {
		words := strings.Split(request, " ")
		if spec := Lookup([]byte(words[0])); spec == nil || !spec.Pure() {
			return
		}
		for _, setup := range []string{"DEL k", "SET k 12", "SADD k 1 b", "HSET k 1 2", "RPUSH k 1 b 1", "ZADD k 1 1 2 b"} {
			s := newStore(t)
			s.job.Overdue = nil
			s.do(strings.Fields(setup)...)
			if s.do(words...) == "" {
				t.Errorf("no reply after %s", setup)
			}
		}
	})
}
