package node

import (
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// This file gives the background work its view of the member's own slots. It is
// for use while Voting: what a non-voter's store holds is void.

// Upkeep is where the background work reports, for Status and for the peers.
func (n *Node) Upkeep() *Upkeep { return &n.upkeep }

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
