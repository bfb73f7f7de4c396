package core

import (
	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// A proposer spares the voters outside its quickest quorum, who get its votes later; see
// proposer/quickest.go. That would hold up whoever else reads, writes or watches the key, and
// the proposer cannot see those. But quorums meet, so one of its acceptors can, and tells it.

// visitors remembers who last asked about a key, for some thousand requests. An entry
// is 16 bits of the key's hash and 16 of the proposer's id. A mistake costs only time.
type visitors [4096]uint32

// visit reports whether another proposer has asked about the key since this one last had a vote on it.
func (v *visitors) visit(m *paxos.Request) (shared bool) {
	const several = 0
	hash := xxh3.Hash(m.Key)
	entry, key, visitor := &v[hash%uint64(len(v))], uint32(hash>>48)<<16, uint32(m.Ticket.Proposer>>48)|1
	shared = *entry&^0xffff == key && *entry != key|visitor
	if shared && m.Kind != paxos.Vote {
		visitor = several
	}
	*entry = key | visitor
	return shared
}

// holdReply queues the acceptor's reply, until what it shows is durable.
func (c *Core) holdReply(to link.Origin, m *paxos.Request, watched bool) {
	p := &c.pending
	if !m.WantsReply() {
		// The vote is made durable as soon as any other.
		if len(p.then) == p.last().then {
			c.WhenDurable(func() {})
		}
		return
	}
	if shared := c.visitors.visit(m); !shared && !watched {
		c.reply.MarkUnshared()
	}
	p.held.add(to, wire.AppendReply(p.held.bytes, &c.reply))
}

// ownVoter is this member, which costs no datagram to ask.
func (c *Core) ownVoter() paxos.Mask {
	if c.position < 0 {
		return 0
	}
	return 1 << c.position
}

func (c *Core) sendRequest(to paxos.Mask, m *paxos.Request) {
	c.encoded = wire.AppendRequest(c.encoded[:0], m)
	c.sendEncoded(to)
}

func (c *Core) sendEncoded(to paxos.Mask) {
	for position, id := range c.roll.IDs {
		switch {
		case !to.Has(position):
		case position == c.position:
			c.dispatch(c.self(), c.encoded)
		default:
			c.send(id, c.encoded)
		}
	}
}
