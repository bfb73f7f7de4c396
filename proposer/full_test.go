package proposer_test

import (
	"strconv"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// fill takes all slots of some acceptors.
func fill(s *stage, acceptors ...int) {
	for i := range slots {
		s.Proposer().Start("filler"+strconv.Itoa(i), register.Update, increment).Reaches(acceptors...)
	}
}

func TestFullVoterDoesNotKeepOthersFromFreeingATombstone(t *testing.T) {
	s := newStage(t)
	fill(s, c)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	p.Delete().RunsWith(a, b, c)
	if s.stores[a].Used() != 1 {
		t.Fatal("a request's own tombstone was freed, though one voter never learned of it")
	}
	s.Proposer().Start("k", register.Settle, look).RunsWith(a, b, c)
	if used := s.stores[a].Used() + s.stores[b].Used(); used != 0 {
		t.Fatalf("%d slots still hold the tombstone", used)
	}
}

func TestFullVoterKeepsOutTheVotesThatItMissed(t *testing.T) {
	s := newStage(t)
	fill(s, c)
	p := s.Proposer()
	create := p.Increment().Exchanges(a, b)
	delayed := p.sent
	create.RunsWith(a, b)
	p.Delete().RunsWith(a, b)
	s.Proposer().Start("k", register.Settle, look).RunsWith(a, b, c)
	slot, _, _ := s.stores[c].Find([]byte("filler0"))
	s.stores[c].Free(slot)
	s.deliver(p, delayed, []int{c})
	s.Proposer().Read().RunsWith(b, c).Want(0)
}

func TestStaleFastWriteOnFullStoresIsNotApplied(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	s.Proposer().Delete().RunsWith(a, b, c)
	fill(s, a, b, c)
	p.Increment().RunsWith(a, b, c).WantError(register.ErrFull)
}

func TestAtLeastOnceOnFullStoresWaitsToKnowThatItWasNotApplied(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	s.Proposer().Delete().RunsWith(a, b, c)
	fill(s, a, b, c)
	write := p.Start("k", register.UpdateAtLeastOnce, increment)
	s.Restart(a)
	write.RunsWith(a, b, c).WantError(register.ErrFull)
}

func TestRequestsBehindAStrandedWriteAreToldThatTheStoreIsFull(t *testing.T) {
	s := newStage(t)
	fill(s, b)
	p := s.Proposer()
	stranded := p.Increment().Exchanges(a, c)
	s.acceptors[a].Reclaim([]byte("k"))
	fill(s, a)
	stranded.Exchanges(a, b, c)
	behind := p.Increment()
	// Its time runs out just when a prepare is unanswered.
	stranded.Waits().Exchanges(a, b, c).Waits()
	p.Cancel(behind.Key, func(r *register.Request) bool { return r == &behind.Request })
	behind.WantError(register.ErrFull)
}
