package proposer

import "github.com/rmwpaxos/rmwpaxos/internal/paxos"

// read starts phase 1 without asking for a promise.
func (p *Proposer) read(l *lane) {
	p.forgetReplies(l)
	p.send(l, reading, paxos.Read, paxos.Round{})
}

// prepare starts phase 1 for a write.
func (p *Proposer) prepare(l *lane, kind paxos.Kind) {
	p.clock++
	if kind == paxos.PaxosPrep {
		// Leave room for the fast writes that a rival makes meanwhile. The random part breaks ties.
		// It counts from this key's round, so that the leaps on many keys do not add up: tokens follow the clock.
		p.clock = max(p.clock, max(l.outbid, p.peeked.Ack.N)+8<<min(l.conflicts, 6)) + p.random.Uint64N(8)
	}
	l.outbid = 0
	l.key.promise, l.promised = paxos.Round{}, true
	p.forgetReplies(l)
	p.send(l, preparing, kind, paxos.Round{N: p.clock, By: p.o.ID})
}

// restart goes back to phase 1.
func (p *Proposer) restart(l *lane) {
	if !l.attempt.live {
		p.admit(l)
	}
	p.peek(l.key)
	switch {
	case l.phase == reading && l.onlyReads():
		p.read(l)
	case l.phase == preparing:
		// Each copy of a round-less prepare raises the round, so it is not repeated.
		p.stats.Retries++
		p.prepare(l, paxos.PaxosPrep)
	default:
		p.prepare(l, paxos.Prepare)
	}
}

// retryRead repeats a read while a writer seems to be at work, and otherwise writes through.
func (p *Proposer) retryRead(l *lane) {
	highest := l.highestVote()
	if l.readRetries >= p.o.ReadRetries || highest <= l.readHighest {
		p.prepare(l, paxos.Prepare)
		return
	}
	l.readRetries++
	l.readHighest = highest
	p.stats.ReadRetries++
	p.send(l, reading, paxos.Read, paxos.Round{})
}

// countAnswer takes a reply in phase 1.
func (p *Proposer) countAnswer(l *lane, position int, m *paxos.Reply) {
	current := m.Ticket.Tag == l.sent.Ticket.Tag
	// A duplicated round-less prepare is promised twice. Only the first reply counts.
	if current && l.answered.Has(position) {
		return
	}
	sighted := l.sight(position, m, l.key.heldRound)
	if current {
		p.countAnswered(l, position)
	}
	if sighted < 0 {
		p.awaitMore(l)
		return
	}
	if m.Kind == paxos.Full {
		l.full |= 1 << position
		l.crowdedOut = l.crowdedOut || p.outOfRoom(l)
	}
	if current && m.Kind == paxos.Promised && !p.hasPromise(l.key) {
		if promise := l.promise(position, m.Ack, sighted); p.roll.IsQuorum(promise.by) {
			p.promised(l, promise)
			return
		}
	}
	switch s := &l.sightings[sighted]; {
	case p.hasPromise(l.key) && l.phase == preparing:
		// Only witnesses were missing.
		p.chosen(l)
	case p.roll.IsQuorum(s.by) && (l.phase == reading || !l.writes || p.outOfRoom(l)):
		if s.by&^l.answered != 0 {
			p.stats.LateReads++
		}
		p.holdSighting(l, s)
		p.chosen(l)
	default:
		p.awaitMore(l)
	}
}

// holdSighting makes a sighting the key's held state. The state that was held
// goes back to its own sighting, where later replies may still need it.
func (p *Proposer) holdSighting(l *lane, s *sighting) {
	k := l.key
	if s.voted == k.heldRound {
		return
	}
	for i := range l.sightings {
		if old := &l.sightings[i]; old.voted == k.heldRound {
			copyState(&old.state, &k.held)
		}
	}
	k.hold(s.voted, &s.state)
}

// promised goes on once a quorum has promised one round.
func (p *Proposer) promised(l *lane, promise *promise) {
	k, highest := l.key, &l.sightings[promise.highest]
	p.holdSighting(l, highest)
	k.promise, k.promiseEpoch = promise.round, p.config.Epoch
	if p.roll.IsQuorum(highest.by) {
		p.chosen(l)
	} else {
		p.writeThrough(l)
	}
}

// chosen goes on once the key's held state is known to be chosen and current.
func (p *Proposer) chosen(l *lane) {
	if l.attempt.live && !p.resolve(l) {
		return
	}
	switch {
	case !p.evaluate(l):
		p.finish(l)
	case p.hasPromise(l.key):
		p.proposeBatch(l)
	case l.phase == reading:
		p.prepare(l, paxos.Prepare)
	case p.outOfRoom(l) && p.mayWaitForRoom(l):
		p.park(l)
	case p.outOfRoom(l):
		p.refuseWrites(l)
	default:
		p.awaitMore(l)
	}
}

// outOfRoom reports whether too few acceptors have a slot for the key.
func (p *Proposer) outOfRoom(l *lane) bool {
	return l.full != 0 && !p.roll.IsQuorum((p.alive()|l.answered)&^l.full)
}
