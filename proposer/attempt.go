package proposer

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

var errForgotten = fmt.Errorf("%w: the write was interrupted, and the replicas that would know its fate have restarted or been replaced",
	register.ErrUncertain)

// attempt is a batch's result, proposed as the successor of a chosen state.
// While it is live it may be chosen, or may have been.
type attempt struct {
	live  bool
	state paxos.State
	// round is the last in which this proposer proposed it, or zero once no voter
	// holds it or would take it. epoch is the first in which it was proposed.
	round paxos.Round
	epoch uint64
}

// resolve works out what became of the live attempt, given that the key's held
// state is chosen. It returns true if the batch is now to be run on that state.
// Otherwise it has taken the next step itself.
func (p *Proposer) resolve(l *lane) bool {
	a, k := &l.attempt, l.key
	base := a.state.Prev
	// A key without a slot looks the same before and after a whole life, so it identifies no base.
	hasBase := base != paxos.ReqID{}
	switch {
	case k.held.Cur == a.state.Cur || k.held.Prev == a.state.Cur:
		p.stats.Found++
		p.finish(l)
		return false

	case hasBase && k.held.Cur == base:
		if l.writes = true; p.hasPromise(k) {
			p.stats.Repeated++
			p.proposeAttempt(l)
		} else {
			p.awaitMore(l)
		}
		return false

	case k.heldRound.N < a.round.N:
		// The attempt may still outvote this state. A vote in a higher round ends that.
		switch l.writes = true; {
		case p.hasPromise(k):
			p.writeThrough(l)
		case l.phase == preparing && k.heldRound.N == 0 && l.withoutAttempt() == p.roll.All():
			// Full stores cannot vote, but none holds the attempt or would take it now. It may
			// have lived and died while they answered, so only later replies can vouch.
			a.round = paxos.Round{}
			p.restart(l)
		default:
			p.awaitMore(l)
		}
		return false

	case hasBase && k.held.Prev == base, p.roll.MeetsAllSince(a.epoch, l.witnesses()):
		// Either the base got another successor, or one of the witnesses would have reported the attempt.
		p.stats.Lost++
		a.live = false
		return true

	// On a full store an at-least-once update cannot run again, and would end in doubt.
	case (l.needsExactlyOnce() || l.full != 0) && p.roll.MeetsAllSince(a.epoch, p.possibleWitnesses(a)):
		p.awaitMore(l)
		return false
	}
	p.stats.Forgotten++
	p.doubt(l)
	return true
}

// withoutAttempt is the voters that answered the prepare in flight without a vote for
// the attempt, and cannot have shown one to a proposer whose round outranks that prepare.
func (l *lane) withoutAttempt() (without paxos.Mask) {
	for i := range l.sightings {
		if s := &l.sightings[i]; s.state.Cur != l.attempt.state.Cur && s.voted.N < l.sent.Round.N {
			without |= s.by
		}
	}
	return without
}

// witnesses are the voters that kept their memory, and answered when they could
// no longer vote for the held state or any before it.
func (l *lane) witnesses() (witnesses paxos.Mask) {
	for i, ack := range l.vouched {
		if ack > l.key.heldRound.N {
			witnesses |= 1 << i
		}
	}
	return witnesses
}

func (p *Proposer) possibleWitnesses(a *attempt) (possible paxos.Mask) {
	for i := range p.voters {
		if p.voters[i].remembers(a) {
			possible |= 1 << i
		}
	}
	return possible
}

func (l *lane) needsExactlyOnce() bool {
	for _, w := range l.batch {
		if w.request.Wrote && w.request.Mode != register.UpdateAtLeastOnce {
			return true
		}
	}
	return false
}

// doubt gives up an attempt that may have been chosen, but cannot be any more.
// Its exactly-once writes end as uncertain; the other requests stay, to run again.
func (p *Proposer) doubt(l *lane) {
	l.attempt.live = false
	l.batch = p.end(l.batch, func(w *waiter) bool {
		w.inDoubt = w.inDoubt || w.request.Wrote
		if !w.request.Wrote || w.request.Mode == register.UpdateAtLeastOnce {
			return false
		}
		w.request.Err = errForgotten
		return true
	})
}
