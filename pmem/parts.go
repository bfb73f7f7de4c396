package pmem

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// A store can be split into parts, one for each loop. The file knows nothing of that.
//
//   - A taken slot, with its directory entry and its cells, is read and written only by the part of its hash.
//   - A part gives up a slot or a cell only when no later store can overtake its own. The next
//     owner reads only what it has written there itself, so it need not wait for the disk.
//   - Free slots and cells are common, and are taken without a lock.

// common is what all parts of a store share. While they run, only its atomics change, and what a lock guards.
type common struct {
	parts  []*Store
	medium Medium
	// ring is nil unless it is in use.
	ring *ring
	// ringEnd is zero in a file without a ring.
	ringEnd int64
	// ringDamage is the blocks that the start had to do without.
	ringDamage []int64
	durability Durability
	readOnly   bool
	layout     layout
	index      index
	blind      int
	failed     firstFailure

	// headerLock is for a running part that formats or writes the header. headerWriter was the last to write it.
	headerLock   sync.Mutex
	headerWriter *Store
	header       header
	headerMirror mirror
	recordMirror mirror
	ringMirror   mirror

	growth  growth
	warming Task
	closing atomic.Bool
	scrubAt Slot
	// report, if there is one, collects each damage that is met.
	report *Report

	// What follows changes often, and must not take the rest out of the other cores' caches.
	_                     cpu.CacheLinePad
	floor                 floor
	_                     cpu.CacheLinePad
	freeSlots             freeSlots
	used, damaged, faults atomic.Int64
	_                     cpu.CacheLinePad
	cells                 cellPool
}

// Split returns n parts, of which s is the first. It is called once, before Delegate. Part i is for
// the keys with paxos.LoopOf(Hash(key), n) == i, so the first has the config register.
//
// The parts may run at the same time, each on its own keys and their slots: Hash, Warm, Find,
// AppendValue, Take, Promise, Vote, Contended, Free, Floor, RaiseFloor, MaxValue, Blind, Dirty, Submit,
// Poll and Backlogged. Any other method is for the first part while no other is in a call, and
// covers them all. It may leave changes in any part, for that part's next Submit.
func (s *Store) Split(n int) []*Store {
	if n > 1 {
		s.commit()
		for len(s.parts) < n {
			if p := s.newPart(); s.ring != nil {
				p.memory = &p.stage
			}
		}
		s.index.grow(s.layout.lastSlot(), s.leastBuckets())
	}
	return s.parts
}

func (c *common) newPart() *Store {
	p := &Store{common: c, memory: c.medium, stage: newStage(c.medium)}
	c.parts = append(c.parts, p)
	return p
}

func (c *common) isSplit() bool { return len(c.parts) > 1 }

// leastBuckets keeps two parts from sharing a bucket.
func (c *common) leastBuckets() Slot {
	if c.isSplit() {
		return paxos.Sections
	}
	return 1
}

func (c *common) partOf(hash uint64) *Store { return c.parts[paxos.LoopOf(hash, len(c.parts))] }

// owner is the part that reads and writes a slot. The first stands in for those that have none.
func (c *common) owner(slot Slot) *Store {
	if e := &c.index.slots[slot]; c.isSplit() && e.state != free && e.hash != unknownHash {
		return c.partOf(e.hash)
	}
	return c.parts[0]
}

// commitAll ends the batch of every part.
func (c *common) commitAll() {
	for _, p := range c.parts {
		p.commit()
	}
}

// Contended reports whether a Take or Vote since the last Find has found no room, and will find some once the other parts have submitted.
func (s *Store) Contended() bool { return s.contended }

// released is what a part has given up, and others may not take yet.
type released struct {
	slots []Slot
	cells []cell
}

// handOver puts the part's stores in the common order, and only then what it has released in the common pools.
func (s *Store) handOver() {
	if len(s.stage.open) > 0 {
		s.publish()
	}
	r := &s.released
	for _, slot := range r.slots {
		s.freeSlots.push(&s.index, slot, slot)
	}
	if len(r.cells) > 0 {
		s.cells.release(r.cells, &s.cellHint)
	}
	r.slots, r.cells = r.slots[:0], r.cells[:0]
}
