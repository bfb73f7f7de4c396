package proposer

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// The voters that were spared a vote get it after it is chosen, together with others, and of
// several votes on one key only the last. It repeats a proposal, in that one's epoch, and wants no reply.

const (
	// A trail leaves when it is this old, or has not grown for maxTrailRest.
	maxTrailTime, maxTrailRest = 4 * time.Millisecond, 500 * time.Microsecond
	// It also leaves at this size, since a long one would hold up the next request.
	maxTrailBytes = 2 << 10
	// voteBytes is about the size of a vote without its key and value.
	voteBytes = 64
)

// trail is the keys whose held state some voters are owed. Each key says to whom.
type trail struct {
	keys []*key
	// bytes is the size of the votes on all keys but the last.
	bytes       int
	since, grew time.Duration
}

func (p *Proposer) owe(k *key, to paxos.Mask) {
	t := &p.trail
	p.stats.Trailed++
	if last := len(t.keys) - 1; last >= 0 && t.keys[last] != k {
		if t.bytes += voteBytes + len(t.keys[last].name) + len(t.keys[last].held.Value); t.bytes < maxTrailBytes {
			t.keys = append(t.keys, k)
		} else {
			p.SendTrail()
		}
	}
	if len(t.keys) == 0 {
		t.keys, t.since = append(t.keys, k), p.now
	}
	k.owed, t.grew = to, p.now
}

func (t *trail) deadline() time.Duration {
	if len(t.keys) == 0 {
		return never
	}
	return min(t.since+maxTrailTime, t.grew+maxTrailRest)
}

// SendTrail sends the votes that any voter is owed.
func (p *Proposer) SendTrail() {
	for _, k := range p.trail.keys {
		p.sendOwed(k)
	}
	p.trail.drop()
}

func (p *Proposer) sendOwed(k *key) {
	if k.owed == 0 {
		return
	}
	m := &p.owedVote
	m.Kind, m.Epoch, m.Ticket.Proposer, m.Key, m.Round, m.State = paxos.Vote, p.config.Epoch, p.o.ID, k.name, k.heldRound, k.held
	p.o.Send(k.owed, m)
	k.owed = 0
}

func (t *trail) drop() {
	for _, k := range t.keys {
		k.owed = 0
	}
	clear(t.keys)
	t.keys, t.bytes = t.keys[:0], 0
}
