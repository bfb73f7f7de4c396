package resp

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// slowAppend is too much for the quick budget, by its memory and so on any machine.
const slowAppend = `EVAL "local s = string.rep('x', 300000) return redis.call('append', KEYS[1], ARGV[1])" 1 `

func TestSlowScriptsKeepTheirPlaceInAPipeline(t *testing.T) {
	p := start(t, Config{Engine: hook(otherKeysFirst)}).connect()
	p.run("APPEND a 1; "+slowAppend+"a 2; APPEND a 3; "+slowAppend+"b 1; APPEND b 2; RMW.ONCE id "+slowAppend+"a 4; RMW.ONCE id "+slowAppend+"a 4; MGET a b",
		"1", "2", "3", "1", "2", "4", "4", "[1234 12]")
	p.run("MULTI; APPEND a 5; "+slowAppend+"a 6; EXEC", "OK", "QUEUED", "QUEUED", "[5 6]")
	p.run(`EVAL "return #string.rep('x', 300000)" 0`, "300000")
}

// interfering runs another client's command before each of the first few commits of a slow job.
func interfering(t *testing.T, times int, request, reply string) *peer {
	var other *peer
	s := start(t, Config{Engine: hook(func(requests []*register.Request, pass func(...*register.Request)) {
		if _, commit := requests[0].Op.(register.OpFunc); commit && requests[0].Mode == register.Update && times != 0 {
			times--
			other.run(request, reply)
		}
		pass(requests...)
	})})
	other = s.connect()
	other.run("PING", "PONG")
	return s.connect()
}

func TestSlowScriptLosesNoConcurrentWrite(t *testing.T) {
	interfering(t, 1, "APPEND k x", "1").run(slowAppend+"k 1; APPEND k 2; GET k", "2", "3", "x12")
}

func TestSlowScriptLosesNoReceipt(t *testing.T) {
	p := interfering(t, 1, "RMW.ONCE theirs DEL k", "0")
	p.run("RMW.ONCE mine "+slowAppend+"k 1; RMW.ONCE theirs DEL k; GET k", "1", "0", "1")
}

func TestSlowScriptOnABusyKeyGivesUpUnapplied(t *testing.T) {
	t.Parallel()
	interfering(t, -1, "SET k x", "OK").run(slowAppend+"k 1; GET k", "TRYAGAIN not applied: the key kept changing…", "x")
}

func TestEndlessScriptChangesNothing(t *testing.T) {
	t.Parallel()
	p := start(t, Config{}).connect()
	p.run(`INCR k; EVAL "redis.call('incr', KEYS[1]) while true do end" 1 k; INCR k`, "1", "ERR…", "2")
}

func TestScriptCache(t *testing.T) {
	const sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db"
	start(t, Config{}).connect().run(fmt.Sprintf(`EVALSHA %s 0; SCRIPT LOAD "return 1"; EVALSHA %[1]s 1 k; SCRIPT EXISTS %[1]s x; SCRIPT FLUSH; EVALSHA %[1]s 0`, sha),
		"NOSCRIPT…", sha, "1", "[1 0]", "OK", "NOSCRIPT…")
}

func TestOnePipelineGivesTheLoopFewScriptsAtOnce(t *testing.T) {
	p := start(t, Config{Engine: hook(func(requests []*register.Request, pass func(...*register.Request)) {
		if len(requests) > maxWindowScripts {
			t.Errorf("%d scripts in one call", len(requests))
		}
		pass(requests...)
	})}).connect()
	p.send(strings.Repeat("EVAL 'return 1' 1 k\r\n", 3*maxWindowScripts))
	p.expect(slices.Repeat([]string{"1"}, 3*maxWindowScripts)...)
}
