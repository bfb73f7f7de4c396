package pmem

import "slices"

// auditAfterCrash audits all cells of a small store, and in any store as many as it takes to have the reserve again.
func (s *Store) auditAfterCrash() {
	x := &s.cells
	for s.auditCells(auditedAtStart); x.auditAt < s.header.unformattedCell && int(x.count.Load()) > s.keptLimit(); {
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
	var last verdict
	for ; limit > 0 && x.auditAt < end && !s.readOnly; x.auditAt++ {
		c := x.auditAt
		if !x.has(c) {
			if x.claimed[c/64] == 0 {
				x.auditAt, limit = min(c|63, end-1), limit-1
			}
			continue
		}
		limit--
		if slices.ContainsFunc(s.parts, func(p *Store) bool { return p.maySelect(c, &last) }) {
			continue
		}
		// An entry that cannot be read has broken its chain already, and most media clear that error on a store.
		if entry, _, _ := s.layout.cellAt(c); !s.medium.Traits().KeepsErrors || s.loadScratch(entry, wordSize) != nil {
			s.mendWord(entry, 0)
			s.released.cells = append(s.released.cells, c)
			x.keep(-1)
		}
	}
	s.handOver()
}

// verdict is the cells of the slot that was last judged, since neighbours usually have the same.
type verdict struct {
	slot     Slot
	selected []cell
}

// maySelect reports whether one of this part's slots may need the cell. Only that part is sure to see the cell's entry.
func (s *Store) maySelect(c cell, last *verdict) bool {
	slot, _ := s.cellEntry(c)
	if slot == configSlot || slot >= s.header.unformattedSlot || s.owner(slot) != s {
		return false
	}
	if slot != last.slot {
		selected, judged := s.selectedCells(slot)
		if *last = (verdict{}); !judged {
			return true
		}
		*last = verdict{slot, selected}
	}
	return slices.Contains(last.selected, c)
}

// selectedCells are those of a slot's vote. It cannot judge a slot that is changing or damaged.
func (s *Store) selectedCells(slot Slot) (selected []cell, judged bool) {
	if s.index.slots[slot].change != 0 {
		return nil, false
	}
	if presence := s.read(slot); presence != Present {
		return nil, presence == Missing
	}
	ch := s.image.chain()
	selected = s.follow(slot, ch)
	return selected, len(selected) == ch.length
}
