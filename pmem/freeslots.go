package pmem

import "sync/atomic"

// freeSlots is a stack without a lock. Its links lie in place of the slots' hashes.
type freeSlots struct {
	// top is a slot, and above it a count of changes, which keeps a slot that has left and come back from passing for unchanged.
	top atomic.Uint64
}

func (f *freeSlots) first() Slot { return Slot(f.top.Load()) }

func (f *freeSlots) replace(top uint64, slot Slot) bool {
	return f.top.CompareAndSwap(top, (top>>32+1)<<32|uint64(slot))
}

// push adds slots that are linked from first to last.
func (f *freeSlots) push(x *index, first, last Slot) {
	for {
		top := f.top.Load()
		atomic.StoreUint64(&x.slots[last].hash, uint64(Slot(top)))
		if f.replace(top, first) {
			return
		}
	}
}

// pop returns endOfChain if there is none.
func (f *freeSlots) pop(x *index) Slot {
	for {
		top := f.top.Load()
		if slot := Slot(top); slot == endOfChain || f.replace(top, Slot(atomic.LoadUint64(&x.slots[slot].hash))) {
			return slot
		}
	}
}

// listFreeSlots puts the lowest slot first, so that first writes move through the file in order.
func (s *Store) listFreeSlots(from Slot) {
	first, last := endOfChain, endOfChain
	for slot := min(Slot(s.layout.registers), s.header.unformattedSlot-1); slot >= max(from, 1); slot-- {
		if e := &s.index.slots[slot]; e.state == free {
			e.hash, first, last = uint64(first), slot, max(last, slot)
		}
	}
	if first != endOfChain {
		s.freeSlots.push(&s.index, first, last)
	}
}

// claimSlot gives the part a free slot for a hash, or returns endOfChain.
func (s *Store) claimSlot(hash uint64) Slot {
	for {
		if slot := s.freeSlots.pop(&s.index); slot != endOfChain {
			// A part that has lost the race for this slot may still be reading its link.
			atomic.StoreUint64(&s.index.slots[slot].hash, hash)
			s.index.slots[slot].state = taken
			s.index.enter(slot)
			s.used.Add(1)
			return slot
		}
		if s.batch.frees {
			s.commitEarly()
		} else if full := s.Used() >= s.Slots(); full || !s.formatSlots() {
			s.contended = !full && s.isSplit()
			return endOfChain
		}
	}
}
