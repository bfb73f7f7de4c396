package proposer

import (
	"math"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// A delete is a write of a tombstone. A quorum makes it chosen, but the slots are freed only once no voter
// holds or would take an older value: that would outrank the others' lack of a slot, and come back. Each
// acceptor raises its floor as it frees, so no delayed vote revives the key, and its next versions are higher.

// fenceLane marks the states that no request waits for.
const fenceLane = math.MaxUint16

// Revision is a state's version, or zero for a fence on a key that had no slot, which stands for no write.
func Revision(s *paxos.State) uint64 {
	if s.Cur.Lane == fenceLane && s.Prev == (paxos.ReqID{}) {
		return 0
	}
	return s.Version
}

// voteAgain proposes the held state for a Settle request. A tombstone becomes a fence, which full voters need not take.
func (p *Proposer) voteAgain(l *lane) {
	if held := &l.key.held; len(held.Value) == 0 && held.Cur.Lane != fenceLane {
		p.fence(l)
	} else {
		p.writeThrough(l)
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

// tidy ends the lane's work, and frees the key's slots if it is absent.
func (p *Proposer) tidy(l *lane) {
	k := l.key
	switch {
	case len(k.queue) > 0 || len(k.held.Value) > 0:
	case k.heldRound.N == 0 && l.slots != notAskedFor:
		p.free(l)
	// When lanes are scarce, slots are left to the sweep, whose tombstones are fences.
	case l.sent.Kind == paxos.Vote && k.heldRound == l.sent.Round && p.alive() == p.roll.All() &&
		(p.ready.count < p.o.Limits.Lanes || k.held.Cur.Lane == fenceLane):
		l.state = reaping
		p.awaitAnswers(l)
		p.reap(l)
		return
	}
	p.release(l)
}

// reap frees a tombstone's slots once every voter is cleared of older values.
func (p *Proposer) reap(l *lane) {
	cleared := l.agreed
	// Full stores would wait for each other for ever, so holding no vote is as good.
	// But such a voter never learns that the tombstone was chosen, so this is only for fences.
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
	p.lastRound = max(p.lastRound, k.held.Version)
	k.promise = paxos.Round{}
	k.hold(paxos.Round{}, &paxos.State{})
}
