package pmem

import (
	"math/bits"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

type slotState uint8

const (
	free slotState = iota
	taken
	freeing // freed in this batch, and not to be reused before that is durable
	damaged
)

// unknownHash stands for the hash of a slot whose head and directory entry are both damaged.
const unknownHash = paxos.HashLimit

// endOfChain can be the config slot's number because that slot is in no chain.
const endOfChain = configSlot

type slotInfo struct {
	hash   uint64 // or, while the slot is free, the next free one
	next   Slot   // in the bucket
	change uint16 // one more than the slot's place in the batch, or zero
	state  slotState
	// seal stands for the commit word that the medium must have, and is zero until that has been read.
	seal uint8
}

// index finds slots by hash, in 20 to 24 bytes for each. Buckets go by the top
// bits of the hash and their chains are sorted, so it also lists slots in hash order.
type index struct {
	slots   []slotInfo
	buckets []Slot
	shift   int
}

func newIndex(last, leastBuckets Slot) index {
	width := bits.Len32(uint32(max(last, leastBuckets) - 1))
	return index{
		slots:   make([]slotInfo, last+1),
		buckets: make([]Slot, 1<<width),
		shift:   bits.Len64(paxos.HashLimit-1) - width,
	}
}

// grow makes room for more slots. The chains are sorted, so they only have to be cut in more places.
func (x *index) grow(last, leastBuckets Slot) {
	if int(last) < len(x.slots) && int(leastBuckets) <= len(x.buckets) {
		return
	}
	grown := newIndex(last, leastBuckets)
	copy(grown.slots, x.slots)
	for _, slot := range x.buckets {
		for slot != endOfChain {
			grown.buckets[x.slots[slot].hash>>grown.shift] = slot
			for next := x.slots[slot].next; next != endOfChain && x.slots[next].hash>>grown.shift == x.slots[slot].hash>>grown.shift; {
				slot, next = next, x.slots[next].next
			}
			grown.slots[slot].next, slot = endOfChain, x.slots[slot].next
		}
	}
	*x = grown
}

// link is the pointer to the first slot of hash's bucket that does not sort before (hash, slot).
func (x *index) link(hash uint64, slot Slot) *Slot {
	link := &x.buckets[hash>>x.shift]
	for *link != endOfChain {
		e := &x.slots[*link]
		if e.hash > hash || e.hash == hash && *link >= slot {
			break
		}
		link = &e.next
	}
	return link
}

func (x *index) insert(slot Slot, hash uint64) {
	x.slots[slot].hash = hash
	x.enter(slot)
}

// enter puts a slot in the chain of the hash that it has.
func (x *index) enter(slot Slot) {
	if hash := x.slots[slot].hash; hash != unknownHash {
		link := x.link(hash, slot)
		x.slots[slot].next, *link = *link, slot
	}
}

func (x *index) remove(slot Slot) {
	if e := &x.slots[slot]; e.hash != unknownHash {
		*x.link(e.hash, slot) = e.next
	}
}

// withHash is the first slot from the given one on that has the hash.
func (x *index) withHash(hash uint64, from Slot) Slot {
	if slot := *x.link(hash, from); slot != endOfChain && x.slots[slot].hash == hash {
		return slot
	}
	return endOfChain
}

// seek is the first slot that does not sort before (hash, from).
func (x *index) seek(hash uint64, from Slot) Slot {
	slot := *x.link(hash, from)
	for b := int(hash>>x.shift) + 1; slot == endOfChain && b < len(x.buckets); b++ {
		slot = x.buckets[b]
	}
	return slot
}

// Entry is a taken slot, as Walk shows it.
type Entry struct {
	Hash uint64
	Slot Slot
	// Key is nil if Damaged, and valid only until yield returns.
	Key     []byte
	Head    Head
	Damaged bool
}

// At shows a slot, from 0 to Registers, if it is taken and its head is intact. The key is valid until the next At or Walk.
func (s *Store) At(slot Slot) (Entry, bool) {
	owner := s.owner(slot)
	if slot == configSlot || owner.read(slot) != Present {
		return Entry{}, false
	}
	return Entry{Hash: s.index.slots[slot].hash, Slot: slot, Key: append(s.walkKey[:0], owner.image.key()...), Head: owner.image.head()}, true
}

// Walk yields the taken slots from fromHash on, in ascending order of hash,
// without the config register and without damage whose hash is unknown.
// Yield may change the store, but not Reset it.
func (s *Store) Walk(fromHash uint64, yield func(Entry) bool) {
	if fromHash >= paxos.HashLimit {
		return
	}
	for slot := s.index.seek(fromHash, 0); slot != endOfChain; {
		entry, intact := s.At(slot)
		if !intact {
			entry = Entry{Hash: s.index.slots[slot].hash, Slot: slot, Damaged: s.index.slots[slot].state == damaged}
		}
		if (intact || entry.Damaged) && !yield(entry) {
			return
		}
		slot = s.index.seek(entry.Hash, slot+1)
	}
}
