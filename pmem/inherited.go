package pmem

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// inherited is the slots that a file had in version 1. They stay where they are, each
// with two places for its value, so the migration changes nothing but the header.
type inherited struct {
	last     Slot
	maxValue int
}

func (v inherited) stride() int64 { return int64(roundUp(v.maxValue+paxos.EnvelopeRoom, lineSize)) }

// groupStart is what headAt needs of a group. Go passes it in registers, and a whole group through memory.
// The first groupSize slots come in groups of slotStep.
func (v inherited) groupStart(slot Slot) (first Slot, slots, entries, heads int64) {
	perSlot := sectorSize + 2*v.stride()
	smallBytes := sectorSize + slotStep*perSlot
	n := int64(slot - 1)
	slots, directory, at := int64(slotStep), int64(sectorSize), bodyAt+n/slotStep*smallBytes
	if n >= groupSize {
		slots, directory = groupSize, groupSize*wordSize
		at = bodyAt + groupSize/slotStep*smallBytes + (n/groupSize-1)*(directory+slots*perSlot)
	}
	return Slot(n&^(slots-1)) + 1, slots, at, at + directory
}

func (v inherited) groupOf(slot Slot) group {
	first, slots, entries, heads := v.groupStart(slot)
	return group{first: first, last: min(first+Slot(slots)-1, v.last), entries: entries, heads: heads}
}

func (v inherited) valueAt(slot Slot, side int) int64 {
	first, slots, _, heads := v.groupStart(slot)
	return heads + slots*sectorSize + (2*int64(slot-first)+int64(side))*v.stride()
}

func (v inherited) end() int64 {
	if v.last == 0 {
		return bodyAt
	}
	return v.valueAt(v.last, 1) + v.stride()
}
