package core

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// Sizes only rise, so they need no consensus. A member that has grown to a size that was asked
// for says so in its heartbeats, and the others follow: also those that were down, or join later.

// growthPause is the least time between two tries that fail.
const growthPause = time.Second

type growth struct {
	// asked is what an operator wants of this member, until it has that or has failed.
	asked  paxos.Sizes
	trying bool
	// failure is why the last try failed. It is kept until retryAt at least.
	retryAt time.Duration
	failure error
}

// Resize has this member grow, and then all others. Status says how far they are.
func (c *Core) Resize(to paxos.Sizes) {
	g := &c.growth
	g.asked, g.retryAt, g.failure = g.asked.Max(to), c.now, nil
	c.grow()
}

// TakeMaxValue gives a member without a cluster the cap of the one that it is about to found or join.
func (c *Core) TakeMaxValue(size int) {
	if c.record.Cluster == 0 {
		c.store.SetMaxValue(size)
	}
}

func (c *Core) grow() {
	if c.store == nil || c.failure != nil {
		return
	}
	g, wanted := &c.growth, c.wantedSizes()
	target := c.target(wanted)
	if busy, _ := c.store.Growing(); !busy && !c.store.Usage().Covers(target) && !g.trying && c.now >= g.retryAt {
		g.trying = true
		c.store.Grow(target)
	}
	busy, err := c.store.Growing()
	c.dues.cover(c.store.Slots())
	switch {
	case busy:
	case g.trying && err != nil:
		if g.failure == nil {
			c.o.Log.Warn("the data file cannot grow", "error", err)
		}
		*g = growth{retryAt: c.now + growthPause, failure: err}
	case !c.store.Usage().Covers(target):
		g.trying = false
	case wanted != c.record.Resized:
		usage := c.store.Usage()
		c.o.Log.Info("resized", "registers", usage.Registers, "value_room", usage.ValueRoom)
		c.record.Resized, *g = wanted, growth{}
		_ = c.commitRecord() // a failure is logged, and stops the voting
	case g.failure == nil || c.now >= g.retryAt:
		*g = growth{}
	}
}

func (c *Core) wantedSizes() paxos.Sizes {
	wanted := c.record.Resized.Max(c.growth.asked)
	for _, p := range c.peers {
		wanted = wanted.Max(p.welcome.Storage.Resized)
	}
	return wanted
}

// target is the size that this member's store should have at least.
func (c *Core) target(wanted paxos.Sizes) (size pmem.Size) {
	if wanted != c.record.Resized {
		size = pmem.Size{Registers: max(wanted.Registers, c.store.Slots()), ValueRoom: wanted.ValueRoom}
		if wanted.Registers != 0 || wanted.MaxValue != 0 {
			size.ValueRoom = max(size.ValueRoom, c.store.RoomFor(size.Registers, max(wanted.MaxValue, c.store.MaxValue()), wanted.MaxValue != 0))
		}
	}
	if c.record.Since != 0 {
		return size
	}
	// A newcomer may have to take over a voter's values, so it makes as much room for each register.
	for _, p := range c.peers {
		if w := &p.welcome; w.Voting && w.Slots > 0 {
			share := min(float64(c.store.Slots())/float64(w.Slots), 1)
			size.ValueRoom = max(size.ValueRoom, int64(share*float64(c.valueRoomOf(w)))-c.store.Usage().OwnRoom)
		}
	}
	return size
}

// valueRoomOf is all the room that a peer has for values. The first release has it all in its slots.
func (c *Core) valueRoomOf(w *paxos.Welcome) int64 {
	if w.Wall == 0 {
		return pmem.FullRoom(int(min(w.Slots, pmem.MaxRegisters)), c.store.MaxValue())
	}
	return min(w.Storage.ValueRoom+w.Storage.OwnRoom, pmem.MaxValueRoom)
}

// storage describes this member's store.
func (c *Core) storage() paxos.Storage {
	if c.store == nil {
		return paxos.Storage{}
	}
	usage, diskTime := c.store.Usage(), time.Duration(0)
	for _, l := range c.loops {
		diskTime = max(diskTime, l.diskTime())
	}
	return paxos.Storage{
		ValueRoom: usage.ValueRoom, ValueUsed: usage.ValueUsed, OwnRoom: usage.OwnRoom,
		DiskTime: diskTime, Resized: c.record.Resized, CannotGrow: c.growth.failure != nil || c.failure != nil && c.record.Resized != c.wantedSizes(),
	}
}
