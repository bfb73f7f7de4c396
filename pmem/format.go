package pmem

import (
	"bytes"
	"cmp"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// creatingMagic stands in the header's first word until a new store is whole.
const creatingMagic = "creating"

// formatStep is how many slots are formatted when the formatted ones have run out.
const formatStep = 64

func newLayout(o Options) layout {
	l := layout{maxValue: cmp.Or(o.MaxValue, paxos.MaxStoredValue)}
	size := Size{Registers: cmp.Or(o.Registers, defaultRegisters), ValueRoom: o.ValueRoom}
	if o.ValueRoom == 0 {
		size.ValueRoom = l.roomFor(size.Registers, l.maxValue, o.MaxValue != 0)
	}
	l, _ = l.grown(size, 0) // There is room for a first extent.
	return l
}

func (s *Store) creationWasCut() bool {
	return bytes.Equal(s.loadScratch(headerAt, wordSize), []byte(creatingMagic))
}

// isBlank reports whether there are only zeros in the part of the medium that a
// new store would use, and in the first megabytes, where others put their labels.
func (s *Store) isBlank(o Options) bool {
	const chunk, labels = 64 << 10, 4 << 20
	l := newLayout(o)
	end := min(s.medium.Size(), max(l.size(), labels))
	for off := int64(0); off < end; off += chunk {
		b := s.loadScratch(off, int(min(chunk, end-off)))
		if b == nil || bytes.Count(b, []byte{0}) != len(b) {
			return false
		}
	}
	return true
}

func (s *Store) create(o Options) error {
	s.layout = newLayout(o)
	place, err := s.allocate(&s.layout)
	if err != nil {
		return err
	}
	// Until the second header is whole, a crash leads back here.
	s.storeWord(s.headerMirror.copyAt(1), 0)
	s.store(headerAt, []byte(creatingMagic))
	s.storeWord(s.ringMirror.copyAt(0), 0)
	s.storeWord(s.ringMirror.copyAt(1), 0)
	s.barrier()

	s.header = header{version: FormatVersion}
	s.formatUntil(s.layout.lastSlot())
	s.recordMirror.set(nil)
	s.storeCopy(&s.recordMirror, 0)
	s.storeCopy(&s.recordMirror, 1)
	s.barrier()

	s.header.witness(s.medium.Traits())
	s.header.encode(&s.headerMirror, &s.layout)
	s.headerMirror.dirty = false
	for _, side := range []int{1, 0} {
		s.store(s.headerMirror.copyAt(side), s.headerMirror.bytes)
		s.barrier()
	}
	if s.durability != Page {
		s.fail(s.medium.Sync(Span{0, s.layout.size()}))
	}
	s.settleMark()
	s.clearIndex()
	s.listFreeSlots(1)
	s.chooseMemory(place)
	return s.failure
}

// formatSlots makes more slots usable if none is free, and reports whether it is worth looking for one again.
func (s *Store) formatSlots() bool {
	s.headerLock.Lock()
	defer s.headerLock.Unlock()
	if s.freeSlots.first() != endOfChain {
		return true
	}
	from := s.header.unformattedSlot
	if from > s.layout.lastSlot() {
		return false
	}
	s.formatUntil(min(max(from, 1)-1+formatStep, s.layout.lastSlot()))
	s.commitHeader()
	s.listFreeSlots(from)
	return int(from) <= s.layout.registers
}

// formatUntil frees the unformatted slots up to last, whatever they hold. The caller adds the barrier and the header.
func (s *Store) formatUntil(last Slot) {
	if s.header.unformattedSlot == configSlot {
		s.formatWord(configHeadAt, uint64(freeCommit(configSlot)))
	}
	for slot := max(s.header.unformattedSlot, 1); slot <= last && s.failure == nil; {
		g := s.layout.groupOf(slot)
		g.last = min(g.last, last)
		s.medium.Prefetch(Span{s.layout.headAt(slot), int64(g.last-slot+1) * sectorSize})
		for ; slot <= g.last; slot++ {
			s.formatWord(s.layout.entryAt(slot), encodeEntry(slot, freeEntry, freeHash))
			s.formatWord(s.layout.headAt(slot), uint64(freeCommit(slot)))
		}
		if len(s.batch.spans) >= maxBatch {
			s.barrier()
		}
	}
	s.header.unformattedSlot = last + 1
}

// formatWord dirties no page that is already right. It still flushes the word,
// which a killed process may have stored. On a disk, another part's store from before a Reset may still be on its way.
func (s *Store) formatWord(off int64, word uint64) {
	if mayBeStale := s.isSplit() && s.usesRing(); !mayBeStale && s.loadWord(off) == word {
		s.willFlush(Span{off, wordSize})
	} else {
		s.storeWord(off, word)
	}
}

// Reset forgets every register, all damage and any Distrust, and sets the seed of Hash. It keeps
// the record and the floor, which are durable first. A crash leaves all of the registers or none.
func (s *Store) Reset(seed uint64) error {
	s.commitAll()
	h := &s.header
	untouched := h.flags&wasReset == 0 && s.Distrust() == "" && s.used.Load()+s.damaged.Load() == 0 && s.index.slots[configSlot].state == free
	if h.seed, h.flags = seed, h.flags&(resized|hasRing|isOpen)|wasReset; !untouched {
		h.unformattedSlot, h.unformattedCell = configSlot, 0
		s.clearIndex()
	}
	if s.commitHeader(); !untouched {
		s.formatSlots()
	}
	if s.delegate == nil {
		return s.Persist()
	}
	return s.learnFailure()
}
