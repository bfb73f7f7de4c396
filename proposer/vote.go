package proposer

import (
	"math"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
)

// fenceLane marks the states that no request waits for.
const fenceLane = math.MaxUint16

// proposeBatch proposes the successor that evaluate has just computed.
func (p *Proposer) proposeBatch(l *lane) {
	if !p.batch.Changed() {
		if held := &l.key.held; len(held.Value) == 0 && held.Cur.Lane != fenceLane {
			p.fence(l)
		} else {
			p.writeThrough(l)
		}
		return
	}
	// Requests that came meanwhile can ride along: the vote will confirm the base for them too.
	from := len(l.batch)
	p.admit(l)
	p.apply(l.batch[from:])

	p.seq++
	a := &l.attempt
	a.live, a.epoch = true, p.config.Epoch
	a.state.Cur = paxos.ReqID{Proposer: p.o.ID, Seq: p.seq, Lane: l.number}
	a.state.Prev = l.key.held.Cur
	a.state.Value, a.state.Version = p.batch.Result(a.state.Value[:0])
	p.proposeAttempt(l)
}

func (p *Proposer) proposeAttempt(l *lane) {
	l.attempt.round = l.key.promise
	p.propose(l, l.attempt.state)
}

// writeThrough proposes the held state again. It keeps Prev, so that those who
// first see the state now also learn that its predecessor was chosen.
func (p *Proposer) writeThrough(l *lane) {
	if l.key.heldRound.N != 0 {
		p.stats.WriteThroughs++
		p.propose(l, l.key.held)
	} else {
		p.fence(l)
	}
}

// fence proposes a tombstone that no request waits for, on a key that is known to be absent.
func (p *Proposer) fence(l *lane) {
	p.stats.Fences++
	p.seq++
	p.propose(l, paxos.State{
		Version: p.nextVersion(l.key),
		Cur:     paxos.ReqID{Proposer: p.o.ID, Seq: p.seq, Lane: fenceLane},
		Prev:    l.key.held.Cur,
	})
}

// propose spends the key's promise.
func (p *Proposer) propose(l *lane, state paxos.State) {
	round := l.key.promise
	l.key.promise = paxos.Round{}
	p.clock = max(p.clock, round.Next().N)
	l.sent.State = state
	p.forgetReplies(l)
	p.send(l, voting, paxos.Vote, round)
}

// countVote takes a reply in phase 2.
func (p *Proposer) countVote(l *lane, position int, m *paxos.Reply) {
	wasChosen := p.roll.IsQuorum(l.agreed)
	p.countAnswered(l, position)
	if m.Kind == paxos.Voted {
		l.agreed |= 1 << position
	} else if m.Voted.N == 0 {
		l.voteless |= 1 << position
	}
	switch {
	case l.phase == reaping:
		p.reap(l)
	case wasChosen:
		// Only witnesses were missing.
		p.chosen(l)
	case p.roll.IsQuorum(l.agreed):
		p.voted(l)
	default:
		// One denial does not mean that the proposal lost.
		p.awaitMore(l)
	}
}

// voted goes on once a quorum has voted, and thereby promised the next round.
func (p *Proposer) voted(l *lane) {
	k := l.key
	k.hold(l.sent.Round, &l.sent.State)
	k.promise, k.promiseEpoch = l.sent.Round.Next(), p.config.Epoch
	l.settled = true
	if l.attempt.live && l.attempt.round == l.sent.Round {
		p.finish(l)
	} else {
		p.chosen(l)
	}
}

// tidy ends the lane's work, and frees the key's slots if it is absent.
func (p *Proposer) tidy(l *lane) {
	k := l.key
	switch {
	case len(k.queue) > 0 || len(k.held.Value) > 0:
	case k.heldRound.N == 0 && l.promised:
		p.free(l)
	// When lanes are scarce, slots are left to the sweep, whose tombstones are fences.
	case l.phase == voting && k.heldRound == l.sent.Round && p.alive() == p.roll.All() &&
		(p.ready.count < p.laneLimit() || k.held.Cur.Lane == fenceLane):
		l.phase, l.stalled = reaping, false
		p.setTimer(l, p.resendAfter(l))
		p.reap(l)
		return
	}
	p.release(l)
}

// reap frees a tombstone's slots once every voter has it. Were one to keep an
// older value, that would look newer than the others' lack of a slot.
func (p *Proposer) reap(l *lane) {
	cleared := l.agreed
	// Full stores would wait for each other for ever, so holding no vote is as good.
	// But such a voter never learns that the tombstone was chosen, so no request may depend on that.
	if l.key.held.Cur.Lane == fenceLane {
		cleared |= l.voteless
	}
	if cleared == p.roll.All() {
		p.stats.Frees++
		p.free(l)
	}
	if l.answered == p.roll.All() {
		// Whoever denied this round would deny the next too, so the next try prepares.
		l.key.promise = paxos.Round{}
		p.release(l)
	}
}

func (p *Proposer) free(l *lane) {
	k := l.key
	l.sent.Kind, l.sent.Round = paxos.Free, k.heldRound
	p.o.Send(p.roll.All(), &l.sent)
	// The acceptors' floors are about to rise this far.
	p.clock = max(p.clock, k.held.Version)
	k.promise = paxos.Round{}
	k.hold(paxos.Round{}, &paxos.State{})
}
