package pmem

import "math/bits"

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

// cells says which of the formatted cells are claimed.
type cells struct {
	claimed []uint64
	count   int
	// No cell below lowestFree is free.
	lowestFree, auditAt cell
	// walked is the chain that was last followed.
	walked []cell
}

func (x *cells) has(c cell) bool { return x.claimed[c/64]&(1<<(c%64)) != 0 }

func (x *cells) add(c cell) {
	x.claimed[c/64] |= 1 << (c % 64)
	x.count++
}

func (x *cells) remove(c cell) {
	x.claimed[c/64] &^= 1 << (c % 64)
	x.count--
	x.lowestFree = min(x.lowestFree, c)
}

func (x *cells) cover(cells cell) {
	x.claimed = append(x.claimed, make([]uint64, (int(cells)+63)/64-len(x.claimed))...)
}

// claimLowest needs a free cell.
func (x *cells) claimLowest() cell {
	word := x.lowestFree / 64
	for ^x.claimed[word] == 0 {
		word++
	}
	x.lowestFree = word*64 + cell(bits.TrailingZeros64(^x.claimed[word]))
	x.add(x.lowestFree)
	return x.lowestFree
}

// loadCells counts every cell as claimed whose entry is not zero, or cannot be read.
func (s *Store) loadCells() {
	end := s.header.unformattedCell
	s.cells.cover(end)
	for c := cell(0); c < end; {
		at, _, run := s.layout.cellAt(c)
		run = min(run, int(end-c), 32*tableStep)
		s.medium.Prefetch(Span{at, int64(run) * wordSize})
		for ; run > 0; run, at = run-tableStep, at+blockSize {
			n := min(run, tableStep)
			entries := s.loadScratch(at, n*wordSize)
			for i := range n {
				if entries == nil || le.Uint64(entries[i*wordSize:]) != 0 {
					s.cells.add(c)
				}
				c++
			}
		}
	}
}

// makeRoom sees to it that a slot with so many cells held can claim the needed ones, or returns false.
func (s *Store) makeRoom(need, held int) bool {
	total := s.layout.cells()
	if need > held && s.cells.count-s.batch.replacedCells+need-held > total-reservedCells {
		return false
	}
	if s.cells.count+need > total && s.batch.replacedCells > 0 {
		s.commitEarly()
	}
	if s.cells.count+need > total {
		return false
	}
	if from := s.header.unformattedCell; s.cells.count+need > int(from) {
		for end := cell(min(int(from)+tableStep, total)); s.header.unformattedCell < end; {
			at, _, run := s.layout.cellAt(s.header.unformattedCell)
			run = min(run, int(end-s.header.unformattedCell))
			s.store(at, zeroBlock[:run*wordSize])
			s.header.unformattedCell += cell(run)
		}
		s.cells.cover(s.header.unformattedCell)
		s.commitHeader()
	}
	return true
}

var zeroBlock [blockSize]byte

// storeChain claims cells for a value, which makeRoom has allowed, and returns the first.
func (s *Store) storeChain(slot Slot, value []byte) cell {
	list := s.cells.walked[:0]
	for range cellsFor(len(value)) {
		list = append(list, s.cells.claimLowest())
	}
	s.cells.walked = list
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
	list := s.cells.walked[:0]
	for c := ch.first; len(list) < ch.length && c < s.header.unformattedCell; {
		owner, next := s.cellEntry(c)
		if owner != slot {
			break
		}
		list, c = append(list, c), next
	}
	s.cells.walked = list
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
		s.batch.replacedCells += ch.length
	case ch.length > 0:
		s.releaseChain(c.slot, ch)
	}
}

func (s *Store) releaseChain(slot Slot, ch chain) {
	list := s.follow(slot, ch)
	s.inRuns(list, 0, func(from, to int, entry, _ int64, _ Span) { s.store(entry, zeroBlock[:(to-from)*wordSize]) })
	for _, c := range list {
		// Damage can make a chain run in a circle.
		if s.cells.has(c) {
			s.cells.remove(c)
		}
	}
}
