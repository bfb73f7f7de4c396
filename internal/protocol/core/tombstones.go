package core

import (
	"errors"
	"sync/atomic"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// reserveShare is for how many tombstones one free slot is kept from new keys. Tombstones pile up while
// a voter is away, and the change that lets the others free them needs slots for the keys that each has missed.
const reserveShare = 8

// tombstones is the set of slots that hold one. Each loop marks its own slots.
type tombstones struct {
	slots []bool
	// shelved says that some have no due time, because a voter is away.
	shelved bool
	_       [64]byte
	count   atomic.Int64
	_       [64]byte
}

func (t *tombstones) cover(slots int) {
	t.slots = append(t.slots, make([]bool, slots+1-len(t.slots))...)
}

func (t *tombstones) mark(slot pmem.Slot, is bool) {
	switch was := t.slots[slot]; {
	case is && !was:
		t.count.Add(1)
	case was && !is:
		t.count.Add(-1)
	}
	t.slots[slot] = is
}

func (t *tombstones) clear() {
	clear(t.slots)
	t.count.Store(0)
}

func (t *tombstones) pileUp() bool { return t.shelved || t.count.Load() >= reserveShare }

func (c slotWatcher) Reserve() int { return int(c.dues.tombstones.count.Load()) / reserveShare }

// unshelve has all tombstones fall due.
func (d *dues) unshelve(due tick) {
	for slot, is := range d.tombstones.slots {
		if is {
			d.set(pmem.Slot(slot), due)
		}
	}
	d.tombstones.shelved = false
}

// blameAbsence names an absent voter as a cause of a full store.
func (c *Core) blameAbsence(err error) error {
	if errors.Is(err, register.ErrFull) && !errors.Is(err, register.ErrNoRoom) && c.voters() != c.roll.All() {
		return register.ErrFullWithVoterAway
	}
	return err
}
