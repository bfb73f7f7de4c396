package proposer

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// A full acceptor cannot promise a key that it has no slot for. It answers Full, and raises its floor
// to just below the round. So it shows that it has no vote, and that it will take none of an earlier
// round: that is a promise in all but the right to propose. Such answers can therefore make a
// consistent quorum on an absent key, and close an attempt, but never start phase 2.

// slotUse is what a batch's prepares have done to the acceptors' slots.
type slotUse uint8

const (
	notAskedFor slotUse = iota
	// askedFor may have taken slots, which are given back if the key stays absent.
	askedFor
	// crowdedOut has found too few slots, which is the cause to name if its time runs out.
	crowdedOut
)

// outOfRoom reports whether too few acceptors have a slot for the key.
func (p *Proposer) outOfRoom(l *lane) bool {
	return l.full != 0 && !p.roll.IsQuorum((p.alive()|l.answered)&^l.full)
}

// closeWithoutVote closes an open attempt on an absent key, where full stores cannot outvote it. That needs
// every voter, since one that holds the attempt could have it written through at any time. None may have
// voted for it, or in a round above the prepare, whose proposer might have seen it. And none would take it now.
func (p *Proposer) closeWithoutVote(l *lane) {
	var without paxos.Mask
	for i := range l.sightings {
		if s := &l.sightings[i]; s.state.Cur != l.attempt.state.Cur && s.voted.N < l.sent.Round.N {
			without |= s.by
		}
	}
	if l.state != preparing || l.key.heldRound.N != 0 || without != p.roll.All() {
		p.undecided(l)
		return
	}
	// Zero marks it closed. It may have been chosen and deleted meanwhile, so witnesses are asked anew.
	l.attempt.round = paxos.Round{}
	p.retry(l)
}

// refuseOrPark takes a batch that needs a slot. It has no live attempt, so "not applied" is true.
func (p *Proposer) refuseOrPark(l *lane) {
	// The sweep, whose Settle requests make room, never waits for it, and other requests do for half of their time.
	hurried := func(w waiter) bool { return w.request.Mode == register.Settle || w.deadline-p.now < p.o.Timeout/2 }
	if p.o.ExpectsRoom != nil && p.o.ExpectsRoom() && !slices.ContainsFunc(l.batch, hurried) {
		p.park(l)
		return
	}
	before := len(l.batch)
	l.batch = p.end(l.batch, func(w *waiter) bool {
		if !w.request.Wrote && !l.awaitsVote(w) {
			return false
		}
		w.request.Err = register.ErrFull
		return true
	})
	// The rest saw the effects of those, so they run again.
	if len(l.batch) < before {
		p.onChosen(l)
	} else {
		p.undecided(l)
	}
}

// park puts the batch back until the next check of deadlines. It keeps no lane, since the sweep needs those.
func (p *Proposer) park(l *lane) {
	k := l.key
	for _, w := range l.batch {
		w.request.Wrote = false
	}
	k.queue = slices.Insert(k.queue, 0, l.batch...)
	l.batch = slices.Delete(l.batch, 0, len(l.batch))
	if k.heldRound.N == 0 {
		p.free(l)
	}
	p.release(l)
	p.parked.moveToBack(k)
}
