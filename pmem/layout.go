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

	// mirrorGap parts the two copies of the header, and those of the record, so that they share no page.
	mirrorGap      = 20 << 10
	headerAt       = 0
	recordAt       = headerAt + sectorSize
	configHeadAt   = recordAt + MaxRecord + sectorSize
	configValuesAt = configHeadAt + sectorSize
	groupsAt       = 32 << 10

	// Slots come in groups, each with its own piece of the directory, so that a
	// file grows without moving anything. The first groups are small, to keep small files small.
	smallGroup = 8
	largeGroup = 512
)

var le = binary.LittleEndian

// Slot names the place of one register.
type Slot uint32

// configSlot holds paxos.ConfigKey. The slots of other keys count from 1.
const configSlot Slot = 0

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }

type layout struct{ registers, maxValue int }

// lastSlot can lie beyond the registers: the spare entries make sure that a
// directory sector is never vouched for by a single entry's check bits.
func (l layout) lastSlot() Slot { return Slot(roundUp(l.registers, smallGroup)) }

func (l layout) size() int64 { return l.valueAt(l.lastSlot(), 1) + l.valueStride(l.lastSlot()) }

func (l layout) valueLimit(slot Slot) int {
	if slot == configSlot {
		return paxos.MaxConfig + paxos.EnvelopeRoom
	}
	return l.maxValue + paxos.EnvelopeRoom
}

func (l layout) valueStride(slot Slot) int64 { return int64(roundUp(l.valueLimit(slot), lineSize)) }

// group is a run of slots: their directory entries, then their heads, then their values.
type group struct {
	first, last            Slot
	entries, heads, values int64
}

// groupStart is what headAt needs of a group. Go passes it in registers, and a whole group through memory.
func (l layout) groupStart(slot Slot) (first Slot, slots, entries, heads int64) {
	perSlot := sectorSize + 2*l.valueStride(slot)
	smallBytes := sectorSize + smallGroup*perSlot
	n := int64(slot - 1)
	slots, directory, at := int64(smallGroup), int64(sectorSize), groupsAt+n/smallGroup*smallBytes
	if n >= largeGroup {
		slots, directory = largeGroup, largeGroup*wordSize
		at = groupsAt + largeGroup/smallGroup*smallBytes + (n/largeGroup-1)*(directory+slots*perSlot)
	}
	return Slot(n&^(slots-1)) + 1, slots, at, at + directory
}

func (l layout) groupOf(slot Slot) group {
	first, slots, entries, heads := l.groupStart(slot)
	return group{
		first: first, last: min(first+Slot(slots)-1, l.lastSlot()),
		entries: entries, heads: heads, values: heads + slots*sectorSize,
	}
}

func (g group) slots() int64 { return int64(g.last-g.first) + 1 }

func (l layout) groups(yield func(group) bool) {
	for slot := Slot(1); slot <= l.lastSlot(); {
		g := l.groupOf(slot)
		if !yield(g) {
			return
		}
		slot = g.last + 1
	}
}

func (l layout) entryAt(slot Slot) int64 {
	g := l.groupOf(slot)
	return g.entries + int64(slot-g.first)*wordSize
}

func (l layout) headAt(slot Slot) int64 {
	if slot == configSlot {
		return configHeadAt
	}
	first, _, _, heads := l.groupStart(slot)
	return heads + int64(slot-first)*sectorSize
}

func (l layout) valueAt(slot Slot, side int) int64 {
	if slot == configSlot {
		return configValuesAt + int64(side)*l.valueStride(slot)
	}
	g := l.groupOf(slot)
	return g.values + (2*int64(slot-g.first)+int64(side))*l.valueStride(slot)
}
