package node

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// A leftover is a slot that holds an expired value, a tombstone or only a promise. The
// node notes when each slot will be one, so finding them costs nothing for keys that last.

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

	// surveyed counts the slots that were read since the start, or since the cluster's time moved from surveyTime.
	surveyed, freeAtSurvey int
	surveyTime             time.Duration
}

func (d *dues) set(slot pmem.Slot, due tick) {
	if d.slots[slot] = due; due != 0 {
		d.earliest, d.earliestInPass = min(d.earliest, due), min(d.earliestInPass, due)
	}
}

// slotWatcher is how the acceptor keeps a node's dues current.
type slotWatcher struct{ *Node }

func (n slotWatcher) Promised(slot pmem.Slot) { n.dueIn(slot, promiseLife) }

func (n slotWatcher) Voted(slot pmem.Slot, value []byte) {
	if len(value) == 0 {
		n.dueIn(slot, tombstoneLife)
	} else {
		n.dues.set(slot, n.expiry(value))
	}
}

func (n slotWatcher) Freed(slot pmem.Slot) { n.dues.set(slot, 0) }

func (n *Node) dueIn(slot pmem.Slot, life time.Duration) {
	n.dues.set(slot, tickAfter(n.now+life+4*n.networkTrip))
}

func (n *Node) expiry(value []byte) tick {
	deadline := register.Due(value)
	if deadline == 0 {
		return 0
	}
	const farthest = 365 * 24 * time.Hour
	now := n.Time()
	left := min(max(deadline, 0)-now.Earliest(), farthest.Milliseconds())
	return tickAfter(n.now + time.Duration(max(left+1, 0))*time.Millisecond)
}

// Leftovers reads at most limit slots. It frees those that hold only a promise, and returns
// the keys that need a vote, and how long it is until there can be more.
func (n *Node) Leftovers(limit int) (keys [][]byte, pause time.Duration) {
	d := &n.dues
	n.upkeep.Sweeping = false
	if !n.clock.known {
		return nil, math.MaxInt64
	}
	hurry := n.survey(limit)
	wait := time.Duration(n.position) * turnTime
	if n.store.Used() == n.store.Registers() {
		wait /= 4
	}
	// A tombstone stays until every voter has it, so voting on it is in vain while one is away.
	allVote, now := n.voters() == n.roll.All(), tickAfter(max(n.now-wait, 0))-1
	for end := min(d.cursor+scanSlots, len(d.slots)); (d.cursor > 0 || d.earliest <= now) && d.cursor < end && limit > 0; d.cursor++ {
		slot := pmem.Slot(d.cursor)
		if due := d.slots[slot]; due == 0 || due > now {
			d.set(slot, due)
			continue
		}
		limit--
		if key := n.visit(slot, allVote); key != nil {
			keys = append(keys, key)
		}
	}
	if d.cursor == len(d.slots) {
		d.cursor, d.earliest, d.earliestInPass = 0, d.earliestInPass, math.MaxUint32
	}
	n.upkeep.Swept += uint64(len(keys))
	n.upkeep.Sweeping = len(keys) > 0
	switch {
	case limit == 0 && !allVote:
		return keys, math.MaxInt64
	case d.cursor > 0 || hurry:
		return keys, 0
	}
	return keys, d.earliest.time() + wait - n.now
}

// visit looks at a slot that is due, and returns its key if that needs a vote.
func (n *Node) visit(slot pmem.Slot, allVote bool) []byte {
	e, value, intact := n.readSlot(slot)
	switch {
	case !intact:
		n.dues.set(slot, 0)
	case e.Head.Voted.N == 0:
		n.acceptor.Reclaim(e.Key)
		n.upkeep.Swept++
		n.noteWrite()
	case len(value) > 0 && !n.Time().Passed(register.Due(value)):
		n.dues.set(slot, n.expiry(value))
	default:
		if n.dueIn(slot, revisitTime); allVote || len(value) > 0 {
			return bytes.Clone(e.Key)
		}
	}
	return nil
}

func (n *Node) readSlot(slot pmem.Slot) (e pmem.Entry, value []byte, intact bool) {
	if e, intact = n.store.At(slot); intact {
		n.encoded, intact = n.store.AppendValue(n.encoded[:0], slot)
	}
	return e, n.encoded, intact
}

// survey reads the next slots that were written before this run, or under another time.
// It reports whether the rest is urgent, because the room is running out.
func (n *Node) survey(limit int) (hurry bool) {
	d, free := &n.dues, n.store.Registers()-n.store.Used()
	if now := n.clock.cluster.low; (now - d.surveyTime).Abs() > revisitTime {
		d.surveyed, d.freeAtSurvey, d.surveyTime = 0, free, now
	}
	for end := min(d.surveyed+scanSlots, len(d.slots)); d.surveyed < end && limit > 0; d.surveyed++ {
		slot := pmem.Slot(d.surveyed)
		e, value, intact := n.readSlot(slot)
		if !intact {
			continue
		}
		if limit--; e.Head.Voted.N == 0 {
			slotWatcher{n}.Promised(slot)
		} else {
			slotWatcher{n}.Voted(slot, value)
		}
	}
	return d.surveyed < len(d.slots) && 4*free <= 3*d.freeAtSurvey
}

// roomIn is how long it may be until this member frees a slot.
func (n *Node) roomIn() time.Duration {
	if d := &n.dues; !n.upkeep.Sweeping && d.surveyed == len(d.slots) {
		return max(d.earliest.time()-n.now, 0)
	}
	return 0
}

// expectsRoom reports whether some voter is about to free a slot.
func (n *Node) expectsRoom() bool {
	soon := func(p *peer) bool {
		return p.welcome.Voting && p.welcome.Wall != 0 && p.heardAt+p.welcome.RoomIn < n.now+roomHorizon && n.isUp(p)
	}
	return n.voters() == n.roll.All() && (n.Voting() && n.roomIn() < roomHorizon || slices.ContainsFunc(n.peers, soon))
}
