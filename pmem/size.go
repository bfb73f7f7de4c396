package pmem

import (
	"errors"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// By default the values share roomPerRegister for each register, and at least leastRoom.
	// Whoever names a --max-value expects such values, and gets at least generousRoom.
	roomPerRegister = 2 << 10
	leastRoom       = 1 << 20
	generousRoom    = 128 << 20
)

// Size is what a store has room for.
type Size struct {
	Registers int
	// ValueRoom is the bytes that the values share which do not fit their slots.
	ValueRoom int64
}

// Covers reports whether s is nowhere smaller than other.
func (s Size) Covers(other Size) bool { return s.Max(other) == s }

// Max is the least size that covers both.
func (s Size) Max(other Size) Size {
	return Size{max(s.Registers, other.Registers), max(s.ValueRoom, other.ValueRoom)}
}

// Usage says how full a store is.
type Usage struct {
	Size
	Used      int
	ValueUsed int64
	// OwnRoom is the ValueRoom that another store needs to hold what the slots from version 1 can.
	OwnRoom int64
}

// Usage says how full the store is.
func (s *Store) Usage() Usage {
	l := &s.layout
	return Usage{
		Size: Size{l.registers, int64(max(l.cells()-reservedCells, 0)) * cellSize},
		Used: s.Used(), ValueUsed: s.cells.kept.Load() * cellSize,
		OwnRoom: FullRoom(min(int(l.inherited.last), l.registers), l.inherited.maxValue),
	}
}

// FullRoom is the ValueRoom in which every register can hold the largest value.
func FullRoom(registers, maxValue int) int64 {
	return min(int64(registers)*int64(cellsFor(maxValue+paxos.EnvelopeRoom))*cellSize, MaxValueRoom)
}

// RoomOf is the ValueRoom that a value takes under a key.
func RoomOf(key, value []byte) int64 {
	if head := (image{commit: commit(len(key)) << keyLenShift}); head.holds(len(value)) {
		return 0
	}
	return int64(cellsFor(len(value))) * cellSize
}

// RoomFor is the default ValueRoom of this store at another size. Named says that a user asked for this maxValue.
func (s *Store) RoomFor(registers, maxValue int, named bool) int64 {
	return s.layout.roomFor(registers, maxValue, named)
}

func (l *layout) roomFor(registers, maxValue int, named bool) int64 {
	if maxValue <= l.inherited.maxValue {
		registers = max(registers-int(l.inherited.last), 0)
	}
	least := int64(leastRoom)
	if named {
		least = generousRoom
	}
	return min(FullRoom(registers, maxValue), max(int64(registers)*roomPerRegister, least))
}

// grown is a layout that covers a size. What it adds starts no earlier than after.
func (l layout) grown(to Size, after int64) (layout, error) {
	l.registers = max(l.registers, to.Registers)
	slots, cells := max(int(l.lastSlot())-l.capacity(), 0), 0
	if to.ValueRoom > 0 {
		cells = max(int(roundUp(to.ValueRoom, cellSize)/cellSize)+reservedCells-l.cells(), 0)
	}
	switch {
	case slots == 0 && cells == 0:
	case len(l.extents) == maxExtents:
		return l, fmt.Errorf("%w: it has grown %d times, which is the limit; start the replica on a new, larger file, then run `rmwpaxos member replace NAME`", ErrNoSpace, maxExtents)
	default:
		l.add(roundUp(max(l.size(), after), blockSize), slots, cells)
	}
	return l, nil
}

// growth is a store's growing while it serves.
type growth struct {
	task Task
	to   layout
	err  error
}

// Grow starts to make the store at least so large, unless it is growing already. The new
// space counts only once the header says so, so a crash leaves the old size or the new.
func (s *Store) Grow(to Size) {
	g := &s.growth
	if g.task.busy || s.learnFailure() != nil {
		return
	}
	if g.to, g.err = s.layout.grown(to, s.ringEnd); g.err == nil {
		size := g.to.size()
		s.delegate.start(&g.task, func() error { return s.medium.Grow(size) })
		s.finishGrowth()
	}
}

// Growing reports whether Grow is at work, or else why it last failed. A growth that has ended takes effect here.
func (s *Store) Growing() (bool, error) {
	s.finishGrowth()
	return s.growth.task.busy, s.growth.err
}

func (s *Store) finishGrowth() {
	g := &s.growth
	ended, err := g.task.collect()
	if !ended {
		return
	}
	if g.err = err; err != nil {
		if !errors.Is(err, ErrNoSpace) {
			s.fail(err)
		}
		return
	}
	s.commitEarly()
	spare := Slot(s.layout.registers) + 1
	s.layout.registers, s.layout.extents = g.to.registers, g.to.extents
	s.index.grow(s.layout.lastSlot(), s.leastBuckets())
	s.cells.cover(s.layout.cells())
	s.listFreeSlots(spare)
	s.header.flags |= resized
	s.commitHeader()
}

// SetMaxValue changes the cap on values. It must not fall below one that is stored.
func (s *Store) SetMaxValue(size int) {
	if size == s.layout.maxValue {
		return
	}
	if size > s.layout.maxValue {
		s.header.flags |= resized
	}
	s.layout.maxValue = size
	s.commitHeader()
}
