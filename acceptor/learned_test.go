package acceptor

import (
	"math/rand/v2"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestLearnedForgetsOnlyAtItsLimitAndThenChangesItsBootNumber(t *testing.T) {
	const limit = 300
	random := rand.New(rand.NewPCG(1, 2))
	// Neighbouring proposers share hashes with each other's lanes.
	anyLane := func() paxos.Ticket {
		return paxos.Ticket{Proposer: paxos.ProposerID(1 + random.IntN(8)), Lane: uint16(random.IntN(50))}
	}
	l, want, boot := newLearned(NewBoot(0), limit), map[paxos.Ticket]uint64{}, uint64(0)
	for range 20_000 {
		lane, seq := anyLane(), random.Uint64N(20)
		if seq > want[lane] {
			if want[lane] == 0 && len(want) == limit {
				clear(want)
				boot++
			}
			want[lane] = seq
		}
		l.record(paxos.ReqID{Proposer: lane.Proposer, Lane: lane.Lane, Seq: seq})
		if asked := anyLane(); l.highest(asked) != want[asked] || l.boot.number.Load() != boot {
			t.Fatalf("%+v: learned %d in boot %d, want %d in boot %d", asked, l.highest(asked), l.boot.number.Load(), want[asked], boot)
		}
	}
	if boot == 0 {
		t.Fatal("the limit was never reached")
	}
}
