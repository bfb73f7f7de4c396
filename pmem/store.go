// Package pmem keeps an acceptor's registers in one mapped file, overwritten in
// place: on persistent memory, or on any file system. It is one of the server's
// parts; the root package rmwpaxos is the supported API.
//
// It rests on these invariants:
//
//   - A slot is what its commit word selects. Updates go beside that, and a new
//     word never becomes durable before what it selects.
//   - A directory entry agrees with the commit word, or says that it is changing.
//   - The header and the record are kept twice. Both copies are durable before
//     Persist returns, and a crash can tear only one.
//   - The floor is durable, twice, before any free can be.
//   - A cell is claimed before a commit word selects it, and released only after none does.
//
// So a crash never looks like damage, and damage never looks like an older state.
// All of that is written for persistent memory. On a disk, the ring of ring.go stands in for it.
package pmem

import (
	"bytes"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Presence is what a store knows about a key.
type Presence uint8

const (
	// Missing means that the key certainly has no slot.
	Missing Presence = iota
	// Present means that the key has a slot, with an intact head.
	Present
	// Damaged means that what was promised and voted for the key may be lost.
	Damaged
)

// Store is a set of registers, for one goroutine at a time, or one part of such a set: see Split.
// A change shows at once, may become durable at any time, and is sure to be after Persist.
type Store struct {
	*common
	// memory is the medium, or the stage in front of it.
	memory memory
	stage  stage
	// delegate is nil while the store does its tasks itself.
	delegate delegate
	// failure is the common one, once this part has learned of it.
	failure error

	batch     batch
	released  released
	contended bool
	// cellHint is where this part looks for free cells, and walked the chain that it last followed.
	cellHint cell
	walked   []cell

	image      image
	imageValid bool
	// Scratch space, here because what passes through Medium escapes to the heap.
	word    [wordSize]byte
	single  [1]Span
	walkKey [paxos.MaxKey]byte
	scratch []byte
}

// Slots is the number of slots, without that of the config register.
func (s *Store) Slots() int { return s.layout.registers }

// Used is the number of slots that are taken or damaged, without that of the config register.
func (s *Store) Used() int { return int(s.used.Load()) }

// MaxValue is the cap on a value, without paxos.EnvelopeRoom.
func (s *Store) MaxValue() int { return s.layout.maxValue }

// Durability is the mode in effect, never Auto.
func (s *Store) Durability() Durability { return s.durability }

// Hash is the key's hash under the seed of the last Reset. It is below paxos.HashLimit, and zero for the config register.
func (s *Store) Hash(key []byte) uint64 {
	if paxos.IsConfigKey(key) {
		return 0
	}
	return xxh3.HashSeed(key, s.header.seed) % paxos.HashLimit
}

// Find looks a key up. The slot and the head mean something only if it is Present.
func (s *Store) Find(key []byte) (Slot, Head, Presence) {
	s.contended = false
	if paxos.IsConfigKey(key) {
		if presence := s.read(configSlot); presence != Present {
			return configSlot, Head{}, presence
		}
		return configSlot, s.image.head(), Present
	}
	hash, otherwise := s.Hash(key), Missing
	if s.Blind() {
		otherwise = Damaged
	}
	for slot := s.index.withHash(hash, 0); slot != endOfChain; slot = s.index.withHash(hash, slot+1) {
		switch presence := s.read(slot); {
		case presence == Damaged:
			otherwise = Damaged
		case presence == Present && bytes.Equal(s.image.key(), key):
			return slot, s.image.head(), Present
		}
	}
	return 0, Head{}, otherwise
}

// read verifies the slot's head, and leaves it in s.image if it is Present.
func (s *Store) read(slot Slot) Presence {
	switch s.index.slots[slot].state {
	case free, freeing:
		return Missing
	case taken:
		if s.readHead(slot) == Present {
			return Present
		}
		s.markDamaged(slot, headPart)
	}
	return Damaged
}

// recall is read, but spares the work if the slot was the last one read.
func (s *Store) recall(slot Slot) bool {
	return s.imageValid && s.image.slot == slot || s.read(slot) == Present
}

// AppendValue appends the slot's value to dst. If the value is damaged, it
// records that and returns dst as it was, and false.
func (s *Store) AppendValue(dst []byte, slot Slot) ([]byte, bool) {
	if s = s.owner(slot); !s.recall(slot) {
		return dst, false
	}
	m := &s.image
	if m.inline() {
		return append(dst, m.vote()[voteSize:]...), true
	}
	grown := slices.Grow(dst, m.valueLen())[:len(dst)+m.valueLen()]
	value := grown[len(dst):]
	var loaded bool
	if m.commit.has(inCells) {
		loaded = s.loadChain(slot, m.chain(), value)
	} else {
		loaded = len(value) <= s.layout.ownRoom(slot) && s.memory.Load(value, s.valueAt(m)) == nil
	}
	if !loaded || xxh3.Hash(value) != le.Uint64(m.vote()[voteSize:]) {
		s.markDamaged(slot, valuePart)
		return dst, false
	}
	return grown, true
}

// valueAt is where a value that is not in its head starts.
func (s *Store) valueAt(m *image) int64 {
	if first := m.chain().first; m.commit.has(inCells) && int(first) < s.layout.cells() {
		_, at, _ := s.layout.cellAt(first)
		return at
	}
	return s.layout.ownValueAt(m.slot, m.commit.side(secondVote))
}
