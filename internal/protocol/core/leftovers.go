package core

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// A leftover is a slot that holds an expired value, a tombstone or only a promise. The
// core notes when each slot will be one, so finding them costs nothing for keys that last.

const (
	// dueTick is the precision of those times, which keeps each to four bytes.
	dueTick = 100 * time.Millisecond
	// tombstoneLife and promiseLife, and a few round trips, are how long a proposer gets to move a slot on by itself.
	tombstoneLife = 50 * time.Millisecond
	promiseLife   = DefaultTimeout
	// revisitTime is when a leftover that could not be freed is looked at again.
	revisitTime = time.Second
	// turnTime is how much longer each voter waits than the one before it, so that they do not contend.
	turnTime = 200 * time.Millisecond
	// scanSlots bounds the times that one call compares.
	scanSlots = 1 << 16

	// roomHorizon is how soon a slot must fall due, for a new key to wait for it in a full store.
	roomHorizon = 300 * time.Millisecond
)

// tick counts dueTicks of the monotonic clock, from one. Zero is never.
type tick uint32

func tickAfter(t time.Duration) tick { return tick(min(t/dueTick+1, math.MaxUint32)) }

func (t tick) time() time.Duration { return time.Duration(t) * dueTick }

// dues says when each slot becomes a leftover.
type dues struct {
	slots []tick
	// earliest is no later than any of them. A pass, which has come to cursor, makes it exact.
	earliest, earliestInPass tick
	cursor                   int
	tombstones               tombstones

	// surveyed counts the slots that were read since the start, or since the cluster's time moved from surveyTime.
	surveyed, freeAtSurvey int
	roomAtSurvey           int64
	surveyTime             time.Duration
}

// cover makes room for so many slots. Those that a store gains are free, and need no survey.
func (d *dues) cover(slots int) {
	if had := len(d.slots); slots >= had {
		d.tombstones.cover(slots)
		if d.slots = append(d.slots, make([]tick, slots+1-had)...); had > 0 && d.surveyed == had {
			d.surveyed = len(d.slots)
		}
	}
}

func (d *dues) set(slot pmem.Slot, due tick) {
	d.slots[slot] = due
	d.fallDue(due)
}

func (d *dues) fallDue(due tick) {
	if due != 0 {
		d.earliest, d.earliestInPass = min(d.earliest, due), min(d.earliestInPass, due)
	}
}

// setDue is for a slot of this loop, or in a halt for any.
func (c *Core) setDue(slot pmem.Slot, due tick) {
	if c.halt.on || len(c.loops) == 1 {
		c.dues.set(slot, due)
	} else if c.dues.slots[slot] = due; due != 0 {
		c.earliestDue = min(cmp.Or(c.earliestDue, due), due)
	}
}

func (c *Core) collectDue() {
	c.dues.fallDue(c.earliestDue)
	c.earliestDue = 0
}

// slotWatcher is how the acceptor keeps a core's dues current.
type slotWatcher struct{ *Core }

func (c slotWatcher) Promised(slot pmem.Slot) { c.dueIn(slot, promiseLife) }

func (c slotWatcher) Voted(slot pmem.Slot, value []byte) {
	if c.dues.tombstones.mark(slot, len(value) == 0); len(value) == 0 {
		c.dueIn(slot, tombstoneLife)
	} else {
		c.setDue(slot, c.expiry(value))
	}
}

func (c slotWatcher) Freed(slot pmem.Slot) {
	c.dues.tombstones.mark(slot, false)
	c.setDue(slot, 0)
}

func (c *Core) dueIn(slot pmem.Slot, life time.Duration) {
	c.setDue(slot, tickAfter(c.now+life+4*c.networkTrip))
}

func (c *Core) expiry(value []byte) tick {
	deadline := register.Due(value)
	if deadline == 0 {
		return 0
	}
	const farthest = 365 * 24 * time.Hour
	now := c.Time()
	left := min(max(deadline, 0)-now.Earliest(), farthest.Milliseconds())
	return tickAfter(c.now + time.Duration(max(left+1, 0))*time.Millisecond)
}

// Leftovers reads about limit sectors of slots and values. It frees those that hold only a promise, and returns
// the keys that need a vote, and how long it is until there can be more.
func (c *Core) Leftovers(limit int) (keys [][]byte, pause time.Duration) {
	d := &c.dues
	c.upkeep.Sweeping = false
	if !c.clock.known {
		return nil, math.MaxInt64
	}
	hurry := c.survey(limit)
	wait := time.Duration(c.position) * turnTime
	if c.store.Used() == c.store.Slots() {
		wait /= 4
	}
	// A tombstone stays until every voter has it, so voting on it is in vain while one is away.
	allVote, now := c.voters() == c.roll.All(), tickAfter(max(c.now-wait, 0))-1
	if allVote && d.tombstones.shelved {
		d.unshelve(tickAfter(c.now))
	}
	for end := min(d.cursor+scanSlots, len(d.slots)); (d.cursor > 0 || d.earliest <= now) && d.cursor < end && limit > 0; d.cursor++ {
		slot := pmem.Slot(d.cursor)
		if due := d.slots[slot]; due == 0 || due > now {
			d.set(slot, due)
			continue
		}
		if key := c.visit(slot, allVote); key != nil {
			keys = append(keys, key)
		}
		limit -= sectorsOf(c.encoded)
	}
	if d.cursor == len(d.slots) {
		d.cursor, d.earliest, d.earliestInPass = 0, d.earliestInPass, math.MaxUint32
	}
	c.upkeep.Swept += uint64(len(keys))
	c.upkeep.Sweeping = len(keys) > 0
	if d.cursor > 0 || hurry {
		return keys, 0
	}
	return keys, d.earliest.time() + wait - c.now
}

// visit looks at a slot that is due, and returns its key if that needs a vote.
func (c *Core) visit(slot pmem.Slot, allVote bool) []byte {
	e, value, intact := c.readSlot(slot)
	switch {
	case !intact:
		slotWatcher{c}.Freed(slot)
	case e.Head.Voted.N == 0:
		c.keeper(e.Key).acceptor.Reclaim(e.Key)
		c.upkeep.Swept++
		c.noteWrite()
	case len(value) > 0 && !c.Time().Passed(register.Due(value)):
		c.dues.set(slot, c.expiry(value))
	case len(value) == 0 && !allVote:
		c.dues.set(slot, 0)
		c.dues.tombstones.shelved = true
	default:
		c.dueIn(slot, revisitTime)
		return bytes.Clone(e.Key)
	}
	return nil
}

func (c *Core) readSlot(slot pmem.Slot) (e pmem.Entry, value []byte, intact bool) {
	c.encoded = c.encoded[:0]
	if e, intact = c.store.At(slot); intact {
		c.encoded, intact = c.store.AppendValue(c.encoded, slot)
	}
	return e, c.encoded, intact
}

// sectorsOf is what reading a slot with this value costs.
func sectorsOf(value []byte) int { return 1 + len(value)/512 }

// survey reads the next slots that were written before this run, or under another time.
// It reports whether the rest is urgent, because the room is running out.
func (c *Core) survey(limit int) (hurry bool) {
	d, usage := &c.dues, c.store.Usage()
	free, freeRoom := usage.Registers-usage.Used, usage.ValueRoom-usage.ValueUsed
	if now := c.clock.cluster.low; (now - d.surveyTime).Abs() > revisitTime {
		d.surveyed, d.freeAtSurvey, d.roomAtSurvey, d.surveyTime = 0, free, freeRoom, now
	}
	for end := min(d.surveyed+scanSlots, len(d.slots)); d.surveyed < end && limit > 0; d.surveyed++ {
		slot := pmem.Slot(d.surveyed)
		e, value, intact := c.readSlot(slot)
		if !intact {
			continue
		}
		if limit -= sectorsOf(value); e.Head.Voted.N == 0 {
			slotWatcher{c}.Promised(slot)
		} else {
			slotWatcher{c}.Voted(slot, value)
		}
	}
	return d.surveyed < len(d.slots) && (4*free <= 3*d.freeAtSurvey || 4*freeRoom < 3*d.roomAtSurvey)
}

// roomIn is how long it may be until this member frees a slot. Tombstones do not stay, even if a voter does stay away.
func (c *Core) roomIn() time.Duration {
	if d := &c.dues; !c.upkeep.Sweeping && d.surveyed == len(d.slots) && !d.tombstones.pileUp() {
		return max(min(d.earliest, cmp.Or(c.earliestDue, d.earliest)).time()-c.now, 0)
	}
	return 0
}

// expectsRoom reports whether some voter is about to free a slot.
func (c *Core) expectsRoom() bool {
	soon := func(p *peer) bool {
		return p.welcome.Voting && p.welcome.Wall != 0 && p.heardAt+p.welcome.RoomIn < c.now+roomHorizon && c.isUp(p)
	}
	return c.Voting() && c.roomIn() < roomHorizon || slices.ContainsFunc(c.peers, soon)
}
