package proposer

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// silence is how long a voter may go unheard and still be expected to answer.
// Safety never depends on it.
const silence = 500 * time.Millisecond

// voter is what the proposer knows of an acceptor.
type voter struct {
	heard time.Duration
	known bool
	boot  uint64
	// bootSeq is the last sequence number used before boot was first seen.
	bootSeq uint64
}

// remembers reports whether the voter has kept all it learned since the attempt was made.
func (v *voter) remembers(a *attempt) bool { return v.known && v.bootSeq < a.state.Cur.Seq }

// Hear takes a voter's heartbeat.
func (p *Proposer) Hear(from paxos.MemberID, boot, floor uint64) {
	if position := p.roll.Position(from); position >= 0 {
		p.hear(position, boot, floor)
	}
}

func (p *Proposer) hear(position int, boot, round uint64) {
	v := &p.voters[position]
	if !v.known || v.boot != boot {
		v.known, v.boot, v.bootSeq = true, boot, p.seq
	}
	v.heard = p.now
	p.lastRound = max(p.lastRound, round)
}

// heardWithin is the voters heard lately. A new voter counts as heard when it appears.
func (p *Proposer) heardWithin(d time.Duration) (heard paxos.Mask) {
	for i := range p.voters {
		if p.now-p.voters[i].heard <= d {
			heard |= 1 << i
		}
	}
	return heard
}

func (p *Proposer) alive() paxos.Mask { return p.heardWithin(silence) }
