package command

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// queueUp has an owner take a place for the lock l, which must be held.
func (s *store) queueUp(owner string) *Blocked {
	s.t.Helper()
	if err := s.prepare("RMW.LOCK", "l", owner, "600000", "WAIT", "600000"); err != nil {
		s.t.Fatal(err)
	}
	b, err := Block(s.job.Call)
	if err != nil || s.step(b) {
		s.t.Fatalf("%s does not wait: %v", owner, err)
	}
	b.Wait.Park()
	return b
}

func (s *store) step(b *Blocked) (over bool) {
	step := func(old register.Value, env register.Env) (next register.Value, write bool) {
		next, write, over = b.Step(old, env)
		return next, write
	}
	s.engine.Do(s.t.Context(), []*register.Request{{Key: b.Wait.Key, Op: register.OpFunc(step)}})
	return over
}

func TestAWaiterWithoutAPlaceTakesNothingHoweverOftenItRuns(t *testing.T) {
	s := newStore(t)
	s.expect(`RMW.LOCK l holder 1000 → :1`)
	b := s.queueUp("w")
	s.now = s.now.Add(ReceiptLife)
	if over := s.step(b); !over || !b.Stale {
		t.Errorf("over: %v, stale: %v, reply: %q", over, b.Stale, b.Out.Buf)
	}
	s.expect(`GET l → $-1`)
}
