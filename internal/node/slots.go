package node

import (
	"bytes"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// This file gives the background work its view of the member's own slots. It is
// for use while Voting: what a non-voter's store holds is void.

// Upkeep is where the background work reports, for Status and for the peers.
func (n *Node) Upkeep() *Upkeep { return &n.upkeep }

// Leftover is a slot that holds nothing of use.
type Leftover struct {
	Key []byte
	Ack paxos.Round
	// It holds an expired value, or else a tombstone if Voted, or else only a promise.
	Voted, Expired bool
}

// Leftovers looks at about count slots from a hash on. It returns where to go on, or zero at the end.
func (n *Node) Leftovers(from uint64, count int) (found []Leftover, next uint64) {
	n.store.Walk(from, func(e pmem.Entry) bool {
		if count--; count < 0 && e.Hash > from {
			next = e.Hash
			return false
		}
		if expired := n.hasExpired(e); expired || !e.Damaged && e.Head.ValueLen == 0 {
			found = append(found, Leftover{Key: bytes.Clone(e.Key), Ack: e.Head.Ack, Voted: e.Head.Voted.N != 0, Expired: expired})
		}
		return true
	})
	return found, next
}

func (n *Node) hasExpired(e pmem.Entry) bool {
	if e.Damaged || e.Head.ValueLen == 0 {
		return false
	}
	var intact bool
	n.encoded, intact = n.store.AppendValue(n.encoded[:0], e.Slot)
	due := register.Due(n.encoded)
	return intact && due != 0 && due < n.wall
}

// Unchanged reports whether the slot is still as it was found.
func (n *Node) Unchanged(l Leftover) bool {
	_, head, presence := n.store.Find(l.Key)
	return presence == pmem.Present && head.Ack == l.Ack
}

// Reclaim frees a slot that holds only a promise, if it is still as it was found.
func (n *Node) Reclaim(l Leftover) {
	n.acceptor.Reclaim(l.Key, l.Ack)
	n.noteWrite()
}

// Lacks reports whether this member has missed the listed vote, or cannot read its own.
func (n *Node) Lacks(e paxos.Entry) (missed, damaged bool) {
	_, head, presence := n.store.Find(e.Key)
	if presence == pmem.Missing {
		return e.Live, false
	}
	return presence == pmem.Present && head.Voted.N < e.Voted, presence == pmem.Damaged
}

// Scrub verifies the next few slots.
func (n *Node) Scrub(slots int) { n.store.Scrub(slots) }

// Damage is the damaged slots found so far.
func (n *Node) Damage() []pmem.Damage { return n.store.Damage() }

// Discard frees a damaged slot. Its key must have been voted on again by the
// other voters, in an epoch that began after the damage was found, or be
// covered by floor, the highest of theirs.
func (n *Node) Discard(d pmem.Damage, floor uint64) {
	n.store.RaiseFloor(floor)
	n.store.Discard(d.Slot)
	n.acceptor.Forget()
	n.noteWrite()
}

// ProposedEpoch is the epoch of the configuration that this member last voted for, chosen or not.
func (n *Node) ProposedEpoch() uint64 {
	var reply paxos.Reply
	n.acceptor.Peek(paxos.ConfigKey, paxos.Round{}, &reply)
	var codec register.Codec
	value, err := codec.Decode(reply.State.Value)
	if err != nil {
		return 0
	}
	config, err := wire.DecodeConfig(value.Data)
	if err != nil {
		return 0
	}
	return config.Epoch
}
