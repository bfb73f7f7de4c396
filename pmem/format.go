package pmem

import (
	"bytes"
	"cmp"
)

// creatingMagic stands in the header's first word until a new store is whole.
const creatingMagic = "creating"

func newLayout(o Options) layout {
	return layout{cmp.Or(o.Registers, defaultRegisters), cmp.Or(o.MaxValue, defaultMaxValue)}
}

func (s *Store) creationWasCut() bool {
	return bytes.Equal(s.loadScratch(headerAt, wordSize), []byte(creatingMagic))
}

// isBlank reports whether there are only zeros in the part of the medium that a
// new store would use, and in the first megabytes, where others put their labels.
func (s *Store) isBlank(o Options) bool {
	const chunk, labels = 64 << 10, 4 << 20
	end := min(s.medium.Size(), max(newLayout(o).size(), labels))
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
	if err := s.medium.Grow(s.layout.size()); err != nil {
		return err
	}
	// Until the second header is whole, a crash leads back here.
	s.storeWord(s.headerMirror.copyAt(1), 0)
	s.store(headerAt, []byte(creatingMagic))
	s.barrier()

	s.formatSlots(configSlot)
	s.recordMirror.set(nil)
	s.storeCopy(&s.recordMirror, 0)
	s.storeCopy(&s.recordMirror, 1)
	s.barrier()

	s.header = header{registers: uint32(s.layout.registers), maxValue: uint32(s.layout.maxValue)}
	s.header.witness(s.medium.Traits())
	s.header.encode(&s.headerMirror)
	s.headerMirror.dirty = false
	for _, side := range []int{1, 0} {
		s.store(s.headerMirror.copyAt(side), s.headerMirror.bytes)
		s.barrier()
	}
	if s.durability != Page {
		s.fail(s.medium.Sync(s.layout.size()))
	}
	s.clearIndex()
	s.listFreeSlots()
	return s.failure
}

// formatSlots frees the slots from the given one on, whatever they hold. The caller adds the barrier.
func (s *Store) formatSlots(from Slot) {
	if from == configSlot {
		s.formatWord(configHeadAt, uint64(freeCommit(configSlot)))
	}
	for g := range s.layout.groups {
		if g.last < from || s.failure != nil {
			continue
		}
		s.medium.Prefetch(Span{g.entries, g.heads - g.entries + g.slots()*sectorSize})
		for slot := max(from, g.first); slot <= g.last; slot++ {
			s.formatWord(s.layout.entryAt(slot), encodeEntry(slot, freeEntry, freeHash))
			s.formatWord(s.layout.headAt(slot), uint64(freeCommit(slot)))
		}
		if len(s.batch.spans) >= maxBatch {
			s.barrier()
		}
	}
}

// formatWord dirties no page that is already right. It still flushes the word,
// which a killed process may have stored.
func (s *Store) formatWord(off int64, word uint64) {
	if s.loadWord(off) == word {
		s.willFlush(Span{off, wordSize})
	} else {
		s.storeWord(off, word)
	}
}

// grow adds slots. They count only once the header says so.
func (s *Store) grow(to layout) error {
	if err := s.medium.Grow(to.size()); err != nil {
		return err
	}
	from := s.layout.lastSlot() + 1
	s.layout = to
	s.formatSlots(from)
	s.barrier()
	s.header.registers = uint32(to.registers)
	return s.persistHeader()
}

// reshape lays out an unused store anew.
func (s *Store) reshape(to layout) error {
	if err := s.medium.Grow(to.size()); err != nil {
		return err
	}
	s.layout = to
	s.header.registers, s.header.maxValue = uint32(to.registers), uint32(to.maxValue)
	return s.wipe()
}

// wipe frees every slot. It takes effect with its first write of the header.
func (s *Store) wipe() error {
	s.header.flags |= wiping
	if err := s.persistHeader(); err != nil {
		return err
	}
	s.formatSlots(configSlot)
	s.barrier()
	s.header.flags &^= wiping
	return s.persistHeader()
}

// Reset forgets every register, all damage and any Distrust, and sets the seed
// of Hash. It keeps the record and the floor, and persists them first. A crash
// leaves all of the registers or none.
func (s *Store) Reset(seed uint64) error {
	if err := s.Persist(); err != nil {
		return err
	}
	s.header.seed, s.header.flags = seed, wasReset
	s.clearIndex()
	s.listFreeSlots()
	return s.wipe()
}
