package script

import (
	"strconv"
	"strings"
	"testing"
)

// fakeKey answers the few commands that these tests send, for one key that never expires.
type fakeKey struct {
	value  []byte
	ttl    int64
	micros int64
}

func (k *fakeKey) call(args [][]byte, _ int) Reply {
	integer := func(n int64) Reply { return Reply{Kind: Integer, Integer: n} }
	bulk := func(text []byte) Reply { return Reply{Kind: Bulk, Text: text} }
	last, _ := strconv.ParseInt(string(args[len(args)-1]), 10, 64)
	switch strings.ToUpper(string(args[0])) {
	case "GET":
		if k.value == nil {
			return Reply{}
		}
		return bulk(k.value)
	case "GETRANGE":
		return bulk(k.value[:min(int(last)+1, len(k.value))])
	case "SET":
		if k.value != nil && len(args) > 3 && string(args[3]) == "NX" {
			return Reply{}
		}
		k.value, k.ttl = append([]byte{}, args[2]...), last
		return Reply{Kind: Status, Text: []byte("OK")}
	case "DEL":
		k.value = nil
		return integer(1)
	case "PEXPIRE":
		k.ttl = last
		return integer(1)
	case "PTTL":
		return integer(k.ttl)
	case "TIME":
		return Reply{Kind: Array, Elements: []Reply{bulk(strconv.AppendInt(nil, k.micros/1e6, 10)), bulk(strconv.AppendInt(nil, k.micros%1e6, 10))}}
	}
	return Reply{Kind: Error, Text: []byte("ERR value is not an integer or out of range")}
}

// Scripts of the kinds that lock and rate-limit libraries send.
const (
	obtainByPrefix = `
		if redis.call("set", KEYS[1], ARGV[1], "NX", "PX", ARGV[3]) then return redis.status_reply("OK") end
		local size = tonumber(ARGV[2])
		if redis.call("getrange", KEYS[1], 0, size - 1) ~= ARGV[1]:sub(1, size) then return end
		return redis.call("set", KEYS[1], ARGV[1], "PX", ARGV[3])`
	addTime = `
		local holder = redis.call("get", KEYS[1])
		if not holder or holder ~= ARGV[1] then return 0 end
		local left = redis.call("pttl", KEYS[1])
		return left >= 0 and redis.call("pexpire", KEYS[1], ARGV[2] + left)`
	releaseIfHolder = `
		local holder = redis.call("GET", KEYS[1])
		if holder == false then return -1 elseif holder ~= ARGV[1] then return 0 end
		return redis.call("DEL", KEYS[1])`
	cellRate = `
		redis.replicate_commands()
		local burst, interval = ARGV[1], ARGV[3] / ARGV[2]
		local clock = redis.call("TIME")
		local now = (clock[1] - 1700000000) + clock[2] / 1000000
		local due = math.max(tonumber(redis.call("GET", KEYS[1]) or now), now) + interval
		local slack = now - (due - interval * burst)
		if slack < 0 then return {0, 0, tostring(-slack)} end
		redis.call("SET", KEYS[1], due, "EX", math.ceil(due - now))
		return {1, slack / interval, tostring(-1)}`
)

func TestLockAndRateLimitScriptsFitTheQuickBudget(t *testing.T) {
	in, key := newSteppedInterpreter(), &fakeKey{micros: 1800000000_250000}
	for i, step := range []struct{ source, argv, want string }{
		{obtainByPrefix, "ann:1 3 500", "+OK"},
		{obtainByPrefix, "bob:1 3 500", "nil"},
		{obtainByPrefix, "ann:2 3 700", "+OK"},
		{addTime, "bob:1 50", "0"},
		{addTime, "ann:2 50", "1"},
		{`return redis.call("PTTL", KEYS[1])`, "", "750"},
		{releaseIfHolder, "bob:1", "0"},
		{releaseIfHolder, "ann:2", "1"},
		{releaseIfHolder, "ann:2", "-1"},
		{cellRate, "2 2 1", `[1 1 "-1"]`},
		{cellRate, "2 2 1", `[1 0 "-1"]`},
		{cellRate, "2 2 1", `[0 0 "0.5"]`},
	} {
		reply, err := in.run(compile(t, step.source), budgets[Quick], words("k"), words(step.argv), key.call)
		if err != nil || show(reply) != step.want {
			t.Fatalf("step %d: got %s, %v; want %s", i, show(reply), err, step.want)
		}
	}
}

func BenchmarkRateLimiter(b *testing.B) {
	s, key, keys, argv := compile(b, cellRate), &fakeKey{micros: 1800000000_000000}, words("k"), words("10 10 1")
	cutShort := 0
	for b.Loop() {
		key.micros += 100_001
		if _, err := s.Run(Quick, keys, argv, key.call); err != nil {
			cutShort++
		}
	}
	b.ReportMetric(float64(cutShort)/float64(b.N), "cut-short/op")
}
