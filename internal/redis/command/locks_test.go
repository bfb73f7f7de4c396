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

func TestATryUnderOnceTakesItsTurnAmongWaiters(t *testing.T) {
	s := newStore(t)
	s.expect(`RMW.LOCK l holder 600000 → :1`)
	before := s.queueUp("before")
	s.expect(`RMW.ONCE first RMW.LOCK l poller 600000 → $-1`)
	s.queueUp("after")
	s.expect(`RMW.UNLOCK l holder → :1`)
	s.step(before)
	s.expect(`
		RMW.UNLOCK l before → :1
		RMW.ONCE first RMW.LOCK l poller 600000 → $-1
		RMW.ONCE second RMW.LOCK l poller 600000 → :…
		RMW.UNLOCK l poller → :1
		RMW.ONCE second RMW.LOCK l poller 600000 → :…
		RMW.ONCE third RMW.LOCK l poller 600000 → $-1`)
}
