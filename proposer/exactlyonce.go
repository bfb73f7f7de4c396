package proposer

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Why a write cannot apply twice. A batch's result is proposed as one attempt, with one id. Proposing
// that state again is harmless, since it has one place in the key's history. The batch is run again
// only in onChosen, once resolveAttempt has shown two things:
//
//   - The attempt is closed: another state was chosen in its round or later, and all later proposals build on that.
//   - It was not chosen before. Either that state is its base, or another successor of it, or a witness would have said so:
//     1. Whoever votes on a successor, in a write-through too, learns that its Prev was chosen, and whoever
//     frees a tombstone learns its Cur. So a quorum has learned of an attempt that was chosen and replaced.
//     2. Every reply repeats what the acceptor has learned of the lane, so that news cannot be lost on its own.
//     3. An acceptor that forgets any of it changes its boot number.
//
// A witness has kept its boot number, and replied after its last possible vote on the chosen state. A majority
// of witnesses includes one that has learned. Without one, the write is uncertain, or runs again if at-least-once.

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

// newAttempt makes the batch's result the successor of the held state.
func (p *Proposer) newAttempt(l *lane) {
	p.seq++
	a := &l.attempt
	a.live, a.epoch = true, p.config.Epoch
	a.state.Cur, a.state.Prev = paxos.ReqID{Proposer: p.o.ID, Seq: p.seq, Lane: l.number}, l.key.held.Cur
	a.state.Value, a.state.Version = p.batch.Result(a.state.Value[:0])
}

func (p *Proposer) proposeAttempt(l *lane) {
	l.attempt.round = l.key.promise
	p.propose(l, l.attempt.state)
}

// takeLearned is the paper's LEARNED. It ends the batch if the reply reports its attempt
// chosen, and otherwise notes a witness.
func (p *Proposer) takeLearned(l *lane, position int, m *paxos.Reply) (ended bool) {
	switch {
	case !l.attempt.live:
	case m.Learned >= l.attempt.state.Cur.Seq:
		p.stats.Learned++
		p.finish(l)
		return true
	case m.Ticket.Tag >= l.firstTag && p.voters[position].remembers(&l.attempt):
		l.vouched[position] = max(l.vouched[position], m.Ack.N)
	}
	return false
}

// resolveAttempt works out what became of the live attempt, given that the key's held
// state is chosen. It returns true if the batch is now to be run on that state.
// Otherwise it has taken the next step itself.
func (p *Proposer) resolveAttempt(l *lane) (runAgain bool) {
	a, k := &l.attempt, l.key
	base := a.state.Prev
	// A key without a slot looks the same before it is created and after it is freed, so it identifies no base.
	hasBase := base != paxos.ReqID{}
	switch {
	// Chosen.
	case k.held.Cur == a.state.Cur || k.held.Prev == a.state.Cur:
		p.stats.Found++
		p.finish(l)

	// Lost: there was no room for it, and its base has been chosen again since.
	case hasBase && k.held.Cur == base && l.lacksRoomForAttempt() && k.heldRound.N > a.round.N:
		p.stats.Withdrawn++
		a.live = false
		return true

	// Still open, on a base that is still current: the identical state is proposed again, if there is room.
	case hasBase && k.held.Cur == base && !l.lacksRoomForAttempt():
		if l.mustPropose = true; p.hasPromise(k) {
			p.stats.Repeated++
			p.proposeAttempt(l)
		} else {
			p.undecided(l)
		}

	// Still open, since it may yet outvote this state. A vote in a higher round closes it.
	case k.heldRound.N < a.round.N:
		if l.mustPropose = true; p.hasPromise(k) {
			p.writeThrough(l)
		} else {
			p.closeWithoutVote(l)
		}

	// Lost: the base got another successor, or one of the witnesses would have reported it.
	case hasBase && k.held.Prev == base, p.roll.MeetsAllSince(a.epoch, l.witnesses()):
		p.stats.Lost++
		a.live = false
		return true

	// More witnesses may answer. An at-least-once update might find no room to run again, so it
	// waits too: for those that are alive, and on a store that is known to be full for all.
	case (l.needsExactlyOnce() || l.full != 0 || l.refused != 0) && p.roll.MeetsAllSince(a.epoch, p.possibleWitnesses(a)),
		p.roll.MeetsAllSince(a.epoch, p.possibleWitnesses(a)&p.alive()):
		if p.hasPromise(k) {
			l.state = witnessing
		}
		p.undecided(l)

	// Uncertain.
	default:
		p.stats.Forgotten++
		p.doubt(l)
		return true
	}
	return false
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
