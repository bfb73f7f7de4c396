package proposer

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// This file is the paper's proposer. The names in capitals are the rows of the table in docs/protocol.md.

// begin starts a key's next batch.
func (p *Proposer) begin(l *lane) {
	l.progress = progress{}
	p.admit(l)
	switch overtaken := p.checkForRival(l.key); {
	case l.onlyReads():
		p.read(l)
	case overtaken:
		p.yield(l)
	// Where no quorum seems alive, a prepare keeps the outcome certain.
	case !p.hasPromise(l.key) || !p.roll.IsQuorum(p.alive()):
		p.prepare(l, paxos.Prepare)
	case p.evaluate(l):
		// FAST WRITE: the last vote promised the next round, so phase 1 is done already.
		p.proposeSuccessor(l)
	default:
		// The held value may be stale, so it cannot answer. A read confirms it and keeps the promise.
		p.read(l)
	}
}

// endPhase1 is the three cases of the paper's write-once register. It runs after each reply: seen is
// the acceptors that have the same vote as that reply, and promised those with the same promise.
func (p *Proposer) endPhase1(l *lane, seen *sighting, promised promise) {
	switch {
	// Case 2: a quorum has promised one round, so this proposer may propose in it.
	case p.roll.IsQuorum(promised.by):
		highest := &l.sightings[promised.highest]
		if l.refused != 0 && !p.roll.IsQuorum(highest.by) {
			if highest = p.smallestSafeVote(l, promised); highest == nil {
				return
			}
		}
		p.holdSighting(l, highest)
		l.key.promise, l.key.promiseEpoch = promised.round, p.config.Epoch
		if p.roll.IsQuorum(highest.by) {
			p.onChosen(l)
		} else {
			// WRITE-THROUGH: the quorum is inconsistent, so its highest vote may or may not be chosen.
			p.writeThrough(l)
		}
	// Case 1: a consistent quorum, so its state is chosen. A batch that has to propose waits for case 2, if that can come.
	case p.roll.IsQuorum(seen.by) && (l.state == reading || !l.mustPropose || p.outOfRoom(l)):
		if seen.by&^l.answered != 0 {
			p.stats.LateReads++
		}
		p.holdSighting(l, seen)
		p.onChosen(l)
	// Case 3: neither, so far.
	default:
		p.undecided(l)
	}
}

// onChosen goes on once the key's held state is known to be chosen and current.
func (p *Proposer) onChosen(l *lane) {
	// The batch may be part of that state already, and must not run again unless it is not.
	if l.attempt.live && !p.resolveAttempt(l) {
		return
	}
	switch {
	case !p.evaluate(l):
		// ANSWER: reads, and updates that change nothing, need no phase 2.
		p.finish(l)
	case p.hasPromise(l.key):
		// SUCCESSOR.
		p.proposeSuccessor(l)
	case l.state == reading:
		p.prepare(l, paxos.Prepare)
	case p.outOfRoom(l):
		p.refuseOrPark(l)
	default:
		p.undecided(l)
	}
}

// proposeSuccessor proposes what evaluate has just made of the chosen state.
func (p *Proposer) proposeSuccessor(l *lane) {
	if !p.batch.Changed() {
		p.voteAgain(l)
		return
	}
	// Requests that came meanwhile can ride along: the vote will confirm the base for them too.
	from := len(l.batch)
	p.admit(l)
	p.apply(l.batch[from:])
	p.newAttempt(l)
	p.proposeAttempt(l)
}

// writeThrough proposes the held state again. Unlike the paper it keeps Prev: rule 1 of exactlyonce.go.
func (p *Proposer) writeThrough(l *lane) {
	if l.key.heldRound.N == 0 {
		p.fence(l)
		return
	}
	p.stats.WriteThroughs++
	p.propose(l, l.key.held)
}

// endPhase2 runs after each reply to a proposal. One denial does not mean that it has lost.
func (p *Proposer) endPhase2(l *lane) {
	if !p.roll.IsQuorum(l.agreed) {
		p.noteRefusal(l)
		p.undecided(l)
		return
	}
	// The proposal is chosen, and its quorum has promised the next round.
	k := l.key
	k.hold(l.sent.Round, &l.sent.State)
	k.promise, k.promiseEpoch, l.votedSinceAdmit = l.sent.Round.Next(), p.config.Epoch, true
	p.updateSpared(l)
	if l.attempt.live && l.attempt.round == l.sent.Round {
		p.finish(l)
	} else {
		// It was a write-through, so the batch itself comes next.
		p.onChosen(l)
	}
}

// undecided waits for a reply that decides. Once a quorum has answered, the rest may be dead, so they get little time.
func (p *Proposer) undecided(l *lane) {
	if !p.roll.IsQuorum(l.answered) {
		return
	}
	if l.state == voting && l.trips == 1 && l.agreed == 0 && l.alarm != tryAgain && !p.usedLately(l.key) {
		// A fast write on an old promise: whoever overtook it is probably long done.
		p.retry(l)
		return
	}
	switch p.noteDiscord(l); {
	case l.state == reading && p.alive()&^l.answered == 0:
		p.retryRead(l)
	case l.alarm == tryAgain:
	case l.state == reading:
		p.setAlarm(l, tryAgain, 2*p.roundTrip)
	default:
		// RETRY, once a rival has had time to finish.
		p.backOff(l)
	}
}

// retryRead is READ AGAIN: while the rounds advance a writer is at work, and a write-through would disturb it.
func (p *Proposer) retryRead(l *lane) {
	highest := l.highestVote()
	if l.readRetries >= p.o.ReadRetries || highest <= l.readHighest {
		p.prepare(l, paxos.Prepare)
		return
	}
	l.readRetries, l.readHighest = l.readRetries+1, highest
	p.stats.ReadRetries++
	// The replies so far are kept, since a late one may still complete a consistent quorum.
	p.send(l, reading, paxos.Read, paxos.Round{})
}

// retry goes back to phase 1. It ends a RETRY, and also follows a silence or a new epoch.
func (p *Proposer) retry(l *lane) {
	if !l.attempt.live {
		p.admit(l)
	}
	p.peek(l.key)
	switch {
	case l.state == reading && l.onlyReads():
		p.read(l)
	case l.sent.Kind == paxos.Prepare || l.sent.Kind == paxos.PaxosPrep:
		// The acceptors' rounds differ, so it names one above them all.
		p.stats.Retries++
		p.prepare(l, paxos.PaxosPrep)
	default:
		p.prepare(l, paxos.Prepare)
	}
}
