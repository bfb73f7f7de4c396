package proposer

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// read starts phase 1 without asking for a promise.
func (p *Proposer) read(l *lane) {
	p.forgetReplies(l)
	p.send(l, reading, paxos.Read, paxos.Round{})
}

// prepare starts phase 1 for a write.
func (p *Proposer) prepare(l *lane, kind paxos.Kind) {
	p.lastRound++
	if kind == paxos.PaxosPrep {
		// Leave room for the fast writes that a rival makes meanwhile. The random part breaks ties.
		// It counts from this key's round, so that the leaps on many keys do not add up: new keys' versions follow lastRound.
		p.lastRound = max(p.lastRound, max(l.outbid, p.peeked.Ack.N)+8<<min(l.conflicts, 6)) + p.random.Uint64N(8)
	}
	l.key.promise, l.outbid, l.slots = paxos.Round{}, 0, max(l.slots, askedFor)
	p.forgetReplies(l)
	p.send(l, preparing, kind, paxos.Round{N: p.lastRound, By: p.o.ID})
}

// propose starts phase 2, and spends the key's promise.
func (p *Proposer) propose(l *lane, state paxos.State) {
	round := l.key.promise
	l.key.promise, l.sent.State = paxos.Round{}, state
	p.lastRound = max(p.lastRound, round.Next().N)
	p.forgetReplies(l)
	p.send(l, voting, paxos.Vote, round)
}

// send starts a new exchange.
func (p *Proposer) send(l *lane, next laneState, kind paxos.Kind, round paxos.Round) {
	p.tag++
	l.sent.Kind, l.sent.Epoch, l.sent.Key, l.sent.Round, l.sent.Held = kind, p.config.Epoch, l.key.name, round, l.key.heldRound
	l.sent.Ticket = paxos.Ticket{Proposer: p.o.ID, Tag: p.tag, Lane: l.number}
	l.state, l.resends, l.asked, l.answered = next, 0, 0, 0
	l.trips++
	if p.mayFly(l) {
		p.transmit(l)
	}
}

func (p *Proposer) transmit(l *lane) {
	l.sentAt = p.now
	p.ask(l, p.firstAsked(l))
	p.awaitAnswers(l)
}

// forgetReplies makes the lane deaf to all that it has sent so far.
func (p *Proposer) forgetReplies(l *lane) {
	l.firstTag, l.tally = p.tag+1, tally{sightings: l.sightings[:0], promises: l.promises[:0]}
}

// Receive takes an acceptor's reply.
func (p *Proposer) Receive(from paxos.MemberID, m *paxos.Reply) {
	position := p.roll.Position(from)
	if position < 0 || m.Ticket.Proposer != p.o.ID || int(m.Ticket.Lane) >= len(p.lanes) {
		return
	}
	p.hear(position, m.Boot, max(m.Floor, m.Ack.N))
	p.flight.usual = max(p.flight.usual, len(m.State.Value))
	l := p.lanes[m.Ticket.Lane]
	if p.takeLearned(l, position, m) || l.state == idle || m.Ticket.Tag < l.firstTag {
		return
	}
	l.outbid = max(l.outbid, m.Ack.N)
	var seen *sighting
	var promised promise
	switch {
	case l.sent.Kind == paxos.Vote || l.state == reaping:
		p.countVote(l, position, m)
	// A duplicated Prepare is promised twice. Only the first reply counts.
	case m.Ticket.Tag == l.sent.Ticket.Tag && l.answered.Has(position):
		return
	default:
		if seen, promised = p.countAnswer(l, position, m); seen == nil {
			p.undecided(l)
			return
		}
	}
	switch l.state {
	case reading, preparing:
		p.endPhase1(l, seen, promised)
	case voting:
		p.endPhase2(l)
	case witnessing:
		p.onChosen(l)
	case reaping:
		p.reap(l)
	}
}
