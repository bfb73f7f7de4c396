package core

import (
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// This file gives the background work its view of the member's own slots. It is
// for use in a halt, and while Voting: what a non-voter's store holds is void.

// Upkeep is where the background work reports, for Status and for the peers.
func (c *Core) Upkeep() *Upkeep { return &c.upkeep }

// Lacks reports whether this member has missed the listed vote, or cannot read its own.
func (c *Core) Lacks(e paxos.Entry) (missed, damaged bool) {
	_, head, presence := c.keeper(e.Key).store.Find(e.Key)
	if presence == pmem.Missing {
		return e.Live, false
	}
	return presence == pmem.Present && head.Voted.N < e.Voted, presence == pmem.Damaged
}

// Scrub verifies about so many sectors of the next slots.
func (c *Core) Scrub(sectors int) { c.store.Scrub(sectors) }

// Damage is the damaged slots found so far.
func (c *Core) Damage() []pmem.Damage { return c.store.Damage() }

// Discard frees a damaged slot. Its key must have been voted on again by the
// other voters, in an epoch that began after the damage was found, or be
// covered by floor, the highest of theirs.
func (c *Core) Discard(d pmem.Damage, floor uint64) {
	c.store.RaiseFloor(floor)
	c.store.Discard(d.Slot)
	slotWatcher{c}.Freed(d.Slot)
	c.acceptor.Forget()
	c.noteWrite()
}

// ProposedEpoch is the epoch of the configuration that this member last voted for, chosen or not.
func (c *Core) ProposedEpoch() uint64 {
	var reply paxos.Reply
	c.acceptor.Peek(paxos.ConfigKey, paxos.Round{}, &reply)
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
