package pmem

import (
	"encoding/binary"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Where things are. docs/formats/data-file.md draws it.
const (
	wordSize   = 8
	lineSize   = 64
	sectorSize = 512
	blockSize  = 4096

	// The two copies of the header, of the record and of the ring's place share no block.
	mirrorGap      = 20 << 10
	headerAt       = 0
	recordAt       = headerAt + sectorSize
	configHeadAt   = recordAt + MaxRecord + sectorSize
	configValuesAt = configHeadAt + sectorSize
	ringPlaceAt    = 18 << 10
	ringPlaceGap   = 12 << 10
	bodyAt         = 32 << 10

	// Slots are added in eights, and their directory is read a group at a time.
	slotStep  = 8
	groupSize = 512

	// maxExtents is what fits the header.
	maxExtents = 32
)

var le = binary.LittleEndian

// Slot names the place of one register.
type Slot uint32

// configSlot holds paxos.ConfigKey. The slots of other keys count from 1.
const configSlot Slot = 0

func roundUp[N int | int64](n, unit N) N { return (n + unit - 1) / unit * unit }

// extent is what one growth added: a directory, heads, a table of cells, and the cells.
type extent struct {
	at           int64
	slots, cells int
	// firstSlot and firstCell follow from the extents before it.
	firstSlot Slot
	firstCell cell
}

func (e *extent) headsAt() int64 { return e.at + roundUp(int64(e.slots)*wordSize, blockSize) }
func (e *extent) tableAt() int64 { return e.headsAt() + int64(e.slots)*sectorSize }
func (e *extent) cellsAt() int64 { return e.tableAt() + roundUp(int64(e.cells)*wordSize, blockSize) }
func (e *extent) end() int64     { return e.cellsAt() + int64(e.cells)*cellSize }

type layout struct {
	registers, maxValue int
	inherited           inherited
	extents             []extent
}

// add appends an extent, and leaves alone the layout that l was copied from.
func (l *layout) add(at int64, slots, cells int) {
	e := extent{at: at, slots: slots, cells: cells, firstSlot: Slot(l.capacity()) + 1, firstCell: cell(l.cells())}
	l.extents = append(l.extents[:len(l.extents):len(l.extents)], e)
}

// capacity is the slots that there is space for.
func (l *layout) capacity() int {
	if n := len(l.extents); n > 0 {
		return int(l.extents[n-1].firstSlot) - 1 + l.extents[n-1].slots
	}
	return int(l.inherited.last)
}

func (l *layout) cells() int {
	if n := len(l.extents); n > 0 {
		return int(l.extents[n-1].firstCell) + l.extents[n-1].cells
	}
	return 0
}

// lastSlot can lie beyond the registers: the spare entries make sure that a
// directory sector is never vouched for by a single entry's check bits.
func (l *layout) lastSlot() Slot { return Slot(roundUp(l.registers, slotStep)) }

func (l *layout) size() int64 {
	if n := len(l.extents); n > 0 {
		return l.extents[n-1].end()
	}
	return l.inherited.end()
}

func (l *layout) valueLimit(slot Slot) int {
	if slot == configSlot {
		return paxos.MaxConfig + paxos.EnvelopeRoom
	}
	return l.maxValue + paxos.EnvelopeRoom
}

// group is a run of slots whose directory entries lie together, and so do their heads.
type group struct {
	first, last    Slot
	entries, heads int64
}

func (g group) slots() int64 { return int64(g.last-g.first) + 1 }

func (l *layout) extentOf(slot Slot) *extent {
	i := len(l.extents) - 1
	for l.extents[i].firstSlot > slot {
		i--
	}
	return &l.extents[i]
}

func (l *layout) groupOf(slot Slot) group {
	if slot <= l.inherited.last {
		return l.inherited.groupOf(slot)
	}
	e := l.extentOf(slot)
	n := int64(slot-e.firstSlot) &^ (groupSize - 1)
	return group{
		first: e.firstSlot + Slot(n), last: e.firstSlot + Slot(min(n+groupSize, int64(e.slots))) - 1,
		entries: e.at + n*wordSize, heads: e.headsAt() + n*sectorSize,
	}
}

// groups yields those of the slots from 1 to last.
func (l *layout) groups(last Slot) func(yield func(group) bool) {
	return func(yield func(group) bool) {
		for slot := Slot(1); slot <= last; {
			g := l.groupOf(slot)
			if g.last = min(g.last, last); !yield(g) {
				return
			}
			slot = g.last + 1
		}
	}
}

func (l *layout) entryAt(slot Slot) int64 {
	g := l.groupOf(slot)
	return g.entries + int64(slot-g.first)*wordSize
}

func (l *layout) headAt(slot Slot) int64 {
	switch {
	case slot > l.inherited.last:
		e := l.extentOf(slot)
		return e.headsAt() + int64(slot-e.firstSlot)*sectorSize
	case slot == configSlot:
		return configHeadAt
	}
	first, _, _, heads := l.inherited.groupStart(slot)
	return heads + int64(slot-first)*sectorSize
}

// ownRoom is the longest value that a slot has two places of its own for, beside its head.
func (l *layout) ownRoom(slot Slot) int {
	switch {
	case slot == configSlot:
		return l.valueLimit(slot)
	case slot <= l.inherited.last:
		return l.inherited.maxValue + paxos.EnvelopeRoom
	}
	return 0
}

func (l *layout) ownValueAt(slot Slot, side int) int64 {
	if slot == configSlot {
		return configValuesAt + int64(side*roundUp(l.ownRoom(slot), lineSize))
	}
	return l.inherited.valueAt(slot, side)
}

// cellAt is where a cell and its entry are, and how many cells follow in its extent, with itself.
func (l *layout) cellAt(c cell) (entry, data int64, run int) {
	i := len(l.extents) - 1
	for l.extents[i].firstCell > c {
		i--
	}
	e := &l.extents[i]
	n := int64(c - e.firstCell)
	return e.tableAt() + n*wordSize, e.cellsAt() + n*cellSize, e.cells - int(n)
}
