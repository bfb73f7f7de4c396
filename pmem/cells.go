package pmem

// A value that does not fit its head lies in a chain of cells. All cells are of one size, so
// any free one serves any value, and no space is ever stranded. A cell's entry in the table
// names its slot and the next cell. Nothing but the use of space rests on those entries: the
// head has the value's checksum, so a wrong one can only show as damage.

const (
	cellSize = sectorSize
	maxCells = MaxValueRoom/cellSize + reservedCells
	// reservedCells hold the largest value. Only a vote that releases as many as it
	// claims may use them, so a value can be rewritten, shrunk and deleted in a full store.
	reservedCells = 129
	// tableStep is how many entries are formatted or loaded at a time.
	tableStep = blockSize / wordSize

	// auditedAtStart claimed cells are audited by a start, and auditedPerSector with each sector that is scrubbed.
	auditedAtStart, auditedPerSector = 1 << 14, 8
)

type cell uint32

type chain struct {
	first  cell
	length int
}

func cellsFor(valueLen int) int { return (valueLen + cellSize - 1) / cellSize }

// loadCells counts every cell as claimed whose entry is not zero, or cannot be read.
func (s *Store) loadCells() {
	end, count := s.header.unformattedCell, int64(0)
	for c := cell(0); c < end; {
		at, _, run := s.layout.cellAt(c)
		run = min(run, int(end-c), 32*tableStep)
		s.medium.Prefetch(Span{at, int64(run) * wordSize})
		for ; run > 0; run, at = run-tableStep, at+blockSize {
			n := min(run, tableStep)
			entries := s.loadScratch(at, n*wordSize)
			for i := range n {
				if entries == nil || le.Uint64(entries[i*wordSize:]) != 0 {
					s.cells.claimed[c/64] |= 1 << (c % 64)
					count++
				}
				c++
			}
		}
	}
	s.cells.count.Store(count)
	s.cells.kept.Store(count)
	s.cells.formatted.Store(uint32(end))
}

// mayKeep reports whether so many more cells leave the reserve alone.
func (s *Store) mayKeep(more int) bool {
	return more <= 0 || int(s.cells.kept.Load())+more <= s.keptLimit()
}

func (s *Store) keptLimit() int { return s.layout.cells() - reservedCells }

// makeRoom counts the cells that a slot needs in place of those that it holds, or returns false.
func (s *Store) makeRoom(need, held int) bool {
	x, total := &s.cells, s.layout.cells()
	if s.contended = false; !s.mayKeep(need - held) {
		return false
	}
	count, counted := addUpTo(&x.count, need, total)
	if !counted && s.batch.replaces {
		s.commitEarly()
		count, counted = addUpTo(&x.count, need, total)
	}
	if !counted {
		s.contended = s.isSplit() && int(x.kept.Load())+need <= total
		return false
	}
	if count > int(x.end()) {
		s.formatCells(count)
	}
	if need <= held {
		x.keep(need - held)
	} else if _, kept := addUpTo(&x.kept, need-held, s.keptLimit()); !kept {
		x.count.Add(int64(-need))
		return false
	}
	return true
}

// formatCells sees to it that at least so many are formatted.
func (s *Store) formatCells(count int) {
	s.headerLock.Lock()
	defer s.headerLock.Unlock()
	next := &s.header.unformattedCell
	if int(*next) >= count {
		return
	}
	for end := cell(min(max(int(*next)+tableStep, count), s.layout.cells())); *next < end; {
		at, _, run := s.layout.cellAt(*next)
		run = min(run, int(end-*next), tableStep)
		s.store(at, zeroBlock[:run*wordSize])
		*next += cell(run)
	}
	s.commitHeader()
	s.cells.formatted.Store(uint32(*next))
}

var zeroBlock [blockSize]byte

// storeChain claims cells for a value, which makeRoom has allowed, and returns the first.
func (s *Store) storeChain(slot Slot, value []byte) cell {
	list := s.cells.claim(s.walked[:0], cellsFor(len(value)), &s.cellHint)
	s.walked = list
	s.inRuns(list, len(value), func(from, to int, entry, data int64, part Span) {
		entries := s.scratch[:0]
		for i := from; i < to; i++ {
			entries = le.AppendUint32(le.AppendUint32(entries, uint32(slot)), uint32(list[min(i+1, len(list)-1)]))
		}
		s.scratch = entries
		s.store(entry, entries)
		s.store(data, value[part.Off:][:part.Len])
	})
	return list[0]
}

// inRuns visits the runs list[from:to] of neighbouring cells, each with its part of the value.
func (s *Store) inRuns(list []cell, valueLen int, visit func(from, to int, entry, data int64, part Span)) {
	for from, to := 0, 0; from < len(list); from = to {
		entry, data, run := s.layout.cellAt(list[from])
		for to = from + 1; to < len(list) && to-from < run && list[to] == list[to-1]+1; {
			to++
		}
		visit(from, to, entry, data, Span{int64(from * cellSize), int64(min(to*cellSize, valueLen) - from*cellSize)})
	}
}

// follow lists a chain's cells, as far as their entries name the slot.
func (s *Store) follow(slot Slot, ch chain) []cell {
	list := s.walked[:0]
	for c := ch.first; len(list) < ch.length && c < s.cells.end(); {
		owner, next := s.cellEntry(c)
		if owner != slot {
			break
		}
		list, c = append(list, c), next
	}
	s.walked = list
	return list
}

func (s *Store) cellEntry(c cell) (owner Slot, next cell) {
	at, _, _ := s.layout.cellAt(c)
	entry := s.loadWord(at)
	return Slot(entry), cell(entry >> 32)
}

func (s *Store) loadChain(slot Slot, ch chain, value []byte) bool {
	list := s.follow(slot, ch)
	loaded := len(list) == ch.length
	s.inRuns(list, len(value), func(_, _ int, _, data int64, part Span) {
		loaded = loaded && s.memory.Load(value[part.Off:][:part.Len], data) == nil
	})
	return loaded
}

// dropChain gives up the cells of a slot's vote. Those of the durable vote have to outlast the batch.
func (s *Store) dropChain(c *change, ch chain) {
	switch {
	case !c.revoted:
		c.replaced, c.revoted = ch, true
		s.batch.replaces = s.batch.replaces || ch.length > 0
	case ch.length > 0:
		s.releaseChain(c.slot, ch)
		s.handOver()
	}
}

func (s *Store) releaseChain(slot Slot, ch chain) {
	list := s.follow(slot, ch)
	s.inRuns(list, 0, func(from, to int, entry, _ int64, _ Span) { s.store(entry, zeroBlock[:(to-from)*wordSize]) })
	s.released.cells = append(s.released.cells, list...)
	// The rest of a broken chain stays claimed until an audit.
	s.cells.keep(ch.length - len(list))
}
