package pmem

// entryKind is mixed into an entry's check bits. The kinds differ in both
// bytes, so no damage to one byte turns one into another.
type entryKind uint16

const (
	freeEntry  entryKind = 0xA55A
	takenEntry entryKind = 0x3CC3
	// changingEntry is durable while a slot is being taken or freed: its commit word decides.
	changingEntry entryKind = 0x6996

	freeHash = 0xF4EE_F4EE_F4EE
)

func fold(slot Slot, hash uint64) uint16 { return uint16(hash ^ hash>>16 ^ hash>>32 ^ uint64(slot)) }

func encodeEntry(slot Slot, kind entryKind, hash uint64) uint64 {
	return hash<<16 | uint64(fold(slot, hash)^uint16(kind))
}

func decodeEntry(slot Slot, word uint64) (kind entryKind, hash uint64, ok bool) {
	hash = word >> 16
	kind = entryKind(uint16(word) ^ fold(slot, hash))
	ok = word != 0 && (kind == takenEntry || kind == changingEntry || kind == freeEntry && hash == freeHash)
	return kind, hash, ok
}

// restingEntry is the directory entry of a slot that is not changing.
func (s *Store) restingEntry(slot Slot) uint64 {
	if e := &s.index.slots[slot]; e.state != free {
		return encodeEntry(slot, takenEntry, e.hash)
	}
	return encodeEntry(slot, freeEntry, freeHash)
}

// loadDirectory builds the index. It reads a head only where the directory is in doubt.
func (s *Store) loadDirectory() {
	s.clearIndex()
	if s.header.unformattedSlot == configSlot {
		return
	}
	groups := s.layout.groups(s.header.unformattedSlot - 1)
	for g := range groups {
		s.medium.Prefetch(Span{g.entries, g.slots() * wordSize})
	}
	buffer := make([]byte, min(groupSize, s.layout.lastSlot())*wordSize)
	for g := range groups {
		s.loadGroup(g, buffer[:g.slots()*wordSize])
	}
	s.listFreeSlots(1)
	s.loadCells()
	switch s.readHead(configSlot) {
	case Present:
		s.index.slots[configSlot].state = taken
	case Damaged:
		s.markDamaged(configSlot, headPart)
	}
}

func (s *Store) clearIndex() {
	s.index, s.blind, s.scrubAt = newIndex(s.layout.lastSlot(), s.leastBuckets()), 0, 0
	s.freeSlots.top.Store(0)
	s.used.Store(0)
	s.damaged.Store(0)
	s.cells.clear()
	s.cells.cover(s.layout.cells())
	for _, p := range s.parts {
		p.imageValid, p.cellHint = false, 0
	}
}

func (s *Store) loadGroup(g group, entries []byte) {
	if s.memory.Load(entries, g.entries) != nil {
		clear(entries)
	}
	word := func(slot Slot) uint64 { return le.Uint64(entries[(slot-g.first)*wordSize:]) }
	// Garbage passes 16 check bits now and then, so one bad entry casts doubt on its neighbours.
	doubted, used := false, int64(0)
	for slot := g.first; slot <= g.last && !doubted; slot++ {
		_, _, ok := decodeEntry(slot, word(slot))
		doubted = !ok
	}
	for slot := g.first; slot <= g.last; slot++ {
		switch kind, hash, _ := decodeEntry(slot, word(slot)); {
		case doubted || kind == changingEntry:
			s.rebuildEntry(slot, word(slot))
		case kind == takenEntry:
			s.occupy(slot, hash)
		}
		if s.index.slots[slot].state != free {
			used++
		}
	}
	s.used.Add(used)
}

func (s *Store) occupy(slot Slot, hash uint64) {
	s.index.slots[slot].state = taken
	s.index.insert(slot, hash)
}

// rebuildEntry believes the slot's head, or failing that the entry that was found.
func (s *Store) rebuildEntry(slot Slot, found uint64) {
	kind, hash, ok := decodeEntry(slot, found)
	switch presence := s.readHead(slot); {
	case presence == Missing || int(slot) > s.layout.registers:
	case presence == Present:
		s.occupy(slot, s.Hash(s.image.key()))
	case !ok:
		s.occupy(slot, unknownHash)
		s.markDamaged(slot, headPart)
		return
	case kind != freeEntry:
		s.occupy(slot, hash)
		s.markDamaged(slot, headPart)
	}
	s.mendEntry(slot, found)
}

func (s *Store) mendEntry(slot Slot, found uint64) {
	want := s.restingEntry(slot)
	if found == want {
		return
	}
	if kind, _, ok := decodeEntry(slot, found); !ok || kind != changingEntry {
		s.note(entryPart, slot, s.layout.entryAt(slot))
	}
	s.mendWord(s.layout.entryAt(slot), want)
}
