package acceptor

import (
	"math/bits"
	"sync/atomic"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Boot is a member's boot number, which the acceptors of all its loops share.
type Boot struct{ number atomic.Uint64 }

// NewBoot takes a random number.
func NewBoot(random uint64) *Boot {
	b := new(Boot)
	b.number.Store(random)
	return b
}

// learned remembers, per proposer lane, the last attempt known to be chosen.
// It is not durable, so its boot number tells proposers when it starts anew.
type learned struct {
	boot         *Boot
	lanes, limit int
	// table is open-addressed: a power of two, at most half full, with a Seq of zero in the
	// free places. Each vote looks twice, which with a map was a tenth of its cost.
	table []paxos.ReqID
}

func newLearned(boot *Boot, limit int) learned {
	return learned{boot: boot, limit: limit, table: make([]paxos.ReqID, 16)}
}

// find returns the lane's place, or the free one that it would take.
func (l *learned) find(proposer paxos.ProposerID, lane uint16) *paxos.ReqID {
	const goldenRatio = 0x9e3779b97f4a7c15
	size := uint64(len(l.table))
	i, _ := bits.Mul64((uint64(proposer)+uint64(lane))*goldenRatio, size)
	for ; ; i = (i + 1) & (size - 1) {
		if id := &l.table[i]; id.Seq == 0 || id.Proposer == proposer && id.Lane == lane {
			return id
		}
	}
}

func (l *learned) record(id paxos.ReqID) {
	place := l.find(id.Proposer, id.Lane)
	if id.Seq <= place.Seq {
		return
	}
	if place.Seq == 0 {
		l.addLane()
		place = l.find(id.Proposer, id.Lane)
	}
	*place = id
}

func (l *learned) addLane() {
	if l.lanes >= l.limit {
		l.forget()
	}
	if l.lanes++; 2*l.lanes <= len(l.table) {
		return
	}
	old := l.table
	l.table = make([]paxos.ReqID, 2*len(old))
	for _, id := range old {
		if id.Seq != 0 {
			*l.find(id.Proposer, id.Lane) = id
		}
	}
}

func (l *learned) highest(t paxos.Ticket) uint64 { return l.find(t.Proposer, t.Lane).Seq }

func (l *learned) forget() {
	clear(l.table)
	l.lanes = 0
	l.boot.number.Add(1)
}
