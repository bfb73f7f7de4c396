package pmem

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Take gives a Missing key a slot that holds only a promise. It returns false if the store is full.
func (s *Store) Take(key []byte, ack paxos.Round) (Slot, bool) {
	s.boundBatch()
	slot := configSlot
	if paxos.IsConfigKey(key) {
		if s.index.slots[slot].state == freeing {
			s.commitEarly()
		}
		if s.index.slots[slot].state != free {
			s.Promise(slot, ack)
			return slot, true
		}
		key = nil
		s.index.slots[slot].state = taken
	} else {
		hash := s.Hash(key)
		// A crash must not keep a key's new slot and lose the free of its old one.
		if s.batch.frees && s.hasState(hash, freeing) {
			s.commitEarly()
		}
		if slot = s.claimSlot(hash); slot == endOfChain {
			return 0, false
		}
		s.announce(slot)
	}
	s.image.slot, s.image.commit = slot, isTaken|commit(len(key))<<keyLenShift
	copy(s.image.key(), key)
	s.store(s.layout.headAt(slot)+keyAt, s.image.key())
	s.stagePromise(s.change(slot, freeCommit(slot)), ack)
	s.imageValid = true
	return slot, true
}

func (s *Store) hasState(hash uint64, state slotState) bool {
	for slot := s.index.withHash(hash, 0); slot != endOfChain; slot = s.index.withHash(hash, slot+1) {
		if s.index.slots[slot].state == state {
			return true
		}
	}
	return false
}

// Promise sets the slot's Ack, and leaves its vote where it is.
func (s *Store) Promise(slot Slot, ack paxos.Round) {
	if c := s.beginUpdate(slot); c != nil {
		s.stagePromise(c, ack)
	}
}

func (s *Store) stagePromise(c *change, ack paxos.Round) {
	m := &s.image
	m.commit = m.commit.beside(c.durable, hasPromise, secondPromise)
	putRound(m.promise(), ack)
	s.store(c.headAt+int64(m.promiseAt()), m.promise())
	m.commit = m.sealed()
	c.next = m.commit
}

// Vote stores a state, and sets the slot's Voted to round and its Ack to round.Next(). It returns
// false, and changes nothing, if there is no room for the value; there always is for one that is no
// longer than the slot's last, unless it is Contended. A value longer than MaxValue plus paxos.EnvelopeRoom makes Persist fail.
func (s *Store) Vote(slot Slot, round paxos.Round, state *paxos.State) bool {
	size, m := len(state.Value), &s.image
	if limit := s.layout.valueLimit(slot); size > limit {
		s.fail(fmt.Errorf("a value of %d bytes does not fit a slot of %d", size, limit))
		return true
	}
	needsCells := size > s.layout.ownRoom(slot) && s.recall(slot) && !m.holds(size)
	if needsCells && !s.makeRoom(cellsFor(size), m.chain().length) {
		return false
	}
	c := s.beginUpdate(slot)
	if c == nil {
		return true
	}
	if !needsCells {
		s.cells.keep(-m.chain().length)
	}
	s.dropChain(c, m.chain())
	m.commit = m.commit.beside(c.durable, hasVote, secondVote) &^ (hasPromise | secondPromise | inCells)
	var first cell
	if needsCells {
		first, m.commit = s.storeChain(slot, state.Value), m.commit|inCells
	} else if !m.holds(size) {
		s.store(s.valueAt(m), state.Value)
	}
	m.putVote(round, state, first)
	s.store(c.headAt+int64(m.voteAt()), m.vote())
	m.commit = m.sealed()
	c.next = m.commit
	return true
}

// beginUpdate returns nil if the slot cannot take an update.
func (s *Store) beginUpdate(slot Slot) *change {
	s.boundBatch()
	switch {
	case s.recall(slot):
		return s.change(slot, s.image.commit)
	case s.index.slots[slot].state == damaged:
		// The caller is about to acknowledge what cannot be stored, so the slot
		// must stay damaged even if the fault goes away.
		s.spoil(slot)
	default:
		s.fail(fmt.Errorf("slot %d was updated while free", slot))
	}
	return nil
}

// Free gives up a slot. The caller raises the floor first: no crash keeps the free and loses that.
func (s *Store) Free(slot Slot) {
	s.boundBatch()
	e := &s.index.slots[slot]
	if e.state == free || e.state == freeing {
		return
	}
	var held chain
	if s.recall(slot) {
		held = s.image.chain()
	}
	if e.state == damaged {
		s.countDamage(slot, -1)
	} else if s.damaged.Load() > 0 && slot != configSlot && (s.Blind() || s.hasState(e.hash, damaged)) {
		s.faults.Add(1)
	}
	e.state, s.imageValid = freeing, false
	if slot != configSlot {
		s.used.Add(-1)
		s.announce(slot)
	}
	c := s.change(slot, spoiled)
	s.cells.keep(-held.length)
	s.dropChain(c, held)
	c.next, s.batch.frees = freeCommit(slot), true
}

// announce tells the directory that the slot is being taken or freed.
func (s *Store) announce(slot Slot) {
	if hash := s.index.slots[slot].hash; hash != unknownHash {
		s.storeWord(s.layout.entryAt(slot), encodeEntry(slot, changingEntry, hash))
	}
}
