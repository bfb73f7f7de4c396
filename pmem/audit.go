package pmem

import "slices"

// auditAfterCrash audits all cells of a small store, and in any store as many as it takes to have the reserve again.
func (s *Store) auditAfterCrash() {
	x := &s.cells
	for s.auditCells(auditedAtStart); x.auditAt < s.header.unformattedCell && x.count > s.layout.cells()-reservedCells; {
		s.auditCells(auditedAtStart)
	}
}

// auditCells looks at so many of the next claimed cells, and releases those that no head selects.
// A crash leaves such cells of its last batch, and a discarded slot all of its own.
func (s *Store) auditCells(limit int) {
	x, end := &s.cells, s.header.unformattedCell
	if x.auditAt == end {
		x.auditAt = 0
	}
	// selected are the cells of this slot, since neighbours usually have the same.
	var selected []cell
	known := configSlot
	for ; limit > 0 && x.auditAt < end && !s.readOnly; x.auditAt++ {
		c := x.auditAt
		if !x.has(c) {
			if x.claimed[c/64] == 0 {
				x.auditAt, limit = min(c|63, end-1), limit-1
			}
			continue
		}
		limit--
		owner, _ := s.cellEntry(c)
		if owner != known {
			var judged bool
			if selected, judged = s.selectedCells(owner); !judged {
				known = configSlot
				continue
			}
			known = owner
		} else if owner == configSlot {
			selected = nil
		}
		// An entry that cannot be read has broken its chain already, and most media clear that error on a store.
		entry, _, _ := s.layout.cellAt(c)
		if !slices.Contains(selected, c) && (!s.medium.Traits().KeepsErrors || s.loadScratch(entry, wordSize) != nil) {
			s.mendWord(entry, 0)
			x.remove(c)
		}
	}
}

// selectedCells are those of a slot's vote. It cannot judge a slot that is changing or damaged.
func (s *Store) selectedCells(slot Slot) (selected []cell, judged bool) {
	switch {
	case slot == configSlot || slot >= s.header.unformattedSlot:
		return nil, true
	case s.index.slots[slot].change != 0:
		return nil, false
	}
	if presence := s.read(slot); presence != Present {
		return nil, presence == Missing
	}
	ch := s.image.chain()
	selected = s.follow(slot, ch)
	return selected, len(selected) == ch.length
}
