package pmem

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// Damage is a slot whose promise and vote are lost.
type Damage struct {
	Slot Slot
	// Hash is that of the slot's key, if HashKnown. It is not known for the config register.
	Hash      uint64
	HashKnown bool
	// Config says that the slot is that of paxos.ConfigKey.
	Config bool
}

// Damage lists the damaged slots that have been met so far.
func (s *Store) Damage() []Damage {
	var list []Damage
	for slot := configSlot; len(list) < int(s.damaged.Load()); slot++ {
		if e := &s.index.slots[slot]; e.state == damaged {
			d := Damage{Slot: slot, Config: slot == configSlot}
			if !d.Config && e.hash != unknownHash {
				d.Hash, d.HashKnown = e.hash, true
			}
			list = append(list, d)
		}
	}
	return list
}

// Blind reports whether a damaged slot could be that of any key but the config
// register's. Find then says Damaged where it would say Missing.
func (s *Store) Blind() bool { return s.blind > 0 }

// Discard frees a damaged slot, once the cluster has repaired its key. It leaves any other slot alone.
func (s *Store) Discard(slot Slot) {
	if s.index.slots[slot].state == damaged {
		s.owner(slot).Free(slot)
	}
}

// Faults rises whenever a key becomes Damaged: a slot is found so, or one that Restore took is freed.
func (s *Store) Faults() int { return int(s.faults.Load()) }

// Restore stores a vote for a Damaged key, which is then Present. A crash leaves it one or the other.
// But for the config register it takes a new slot, since the damaged one may be another key's, and
// returns false if there is none, or no room for the value.
func (s *Store) Restore(key []byte, round paxos.Round, state *paxos.State) (Slot, bool) {
	config, hash := paxos.IsConfigKey(key), s.Hash(key)
	// Damage that went away would leave the key with two slots.
	for _, d := range s.Damage() {
		if d.Config == config && (!d.HashKnown || d.Hash == hash) {
			s.owner(d.Slot).boundBatch()
			s.owner(d.Slot).spoil(d.Slot)
		}
	}
	s.commitAll()
	// A slot without the vote would say that there never was one.
	if !config && RoomOf(key, state.Value) > 0 && len(state.Value) > s.nextOwnRoom() && !s.mayKeep(cellsFor(len(state.Value))) {
		return 0, false
	}
	if config {
		s.countDamage(configSlot, -1)
		s.index.slots[configSlot].state = free
	}
	owner := s.partOf(hash)
	slot, taken := owner.Take(key, round)
	if !taken {
		return 0, false
	}
	// Vote may end the batch before it stores anything. It goes on from the image that Take has left.
	owner.spoil(slot)
	return slot, owner.Vote(slot, round, state)
}

// nextOwnRoom is the ownRoom of the slot that Take would give.
func (s *Store) nextOwnRoom() int {
	if !s.formatSlots() {
		return 0
	}
	return s.layout.ownRoom(s.freeSlots.first())
}

func (s *Store) markDamaged(slot Slot, p part) {
	s.faults.Add(1)
	at := s.layout.headAt(slot)
	if p == valuePart {
		at = s.valueAt(&s.image)
	}
	s.note(p, slot, at)
	s.index.slots[slot].state, s.imageValid = damaged, false
	s.countDamage(slot, 1)
}

// spoil makes damage outlast a restart.
func (s *Store) spoil(slot Slot) {
	if !s.readOnly {
		s.change(slot, spoiled).next = spoiled
	}
}

func (s *Store) countDamage(slot Slot, n int) {
	s.damaged.Add(int64(n))
	if s.index.slots[slot].hash == unknownHash {
		s.blind += n
	}
}

func (s *Store) mendWord(off int64, word uint64) {
	if !s.readOnly {
		s.storeWord(off, word)
		s.batch.mends = true
	}
}

// Scrub verifies about so many sectors of the next slots, mends what is known from
// elsewhere and records the rest as Damage. After the last slot it verifies the header
// and the record, and returns true. The next Submit makes the mends durable.
func (s *Store) Scrub(sectors int) (wrapped bool) {
	s.auditCells(auditedPerSector * sectors)
	// A free slot that was mended is any part's to take.
	defer s.handOver()
	for sectors > 0 {
		if sectors--; s.scrubAt < s.header.unformattedSlot {
			sectors -= s.owner(s.scrubAt).scrubSlot(s.scrubAt) / sectorSize
		}
		if s.scrubAt++; s.scrubAt >= s.header.unformattedSlot {
			s.scrubAt = configSlot
			s.mendMirrors()
			return true
		}
	}
	return false
}

// scrubSlot is for the slot's owner. It returns the length of the value that it has read.
func (s *Store) scrubSlot(slot Slot) (valueLen int) {
	s.boundBatch()
	e := &s.index.slots[slot]
	switch {
	case e.state == free:
		if at, want := s.layout.headAt(slot), uint64(freeCommit(slot)); !s.isInFlight(at) && s.loadWord(at) != want {
			s.note(freeHeadPart, slot, at)
			s.mendWord(at, want)
		}
	case s.read(slot) != Present:
	case slot != configSlot && s.Hash(s.image.key()) != e.hash:
		// A wrong entry got past its check bits, so the key may have been called Missing.
		s.index.remove(slot)
		s.index.insert(slot, s.Hash(s.image.key()))
		s.markDamaged(slot, headPart)
		s = s.owner(slot)
		s.mendWord(s.layout.entryAt(slot), s.restingEntry(slot))
		s.spoil(slot)
	default:
		s.scratch, _ = s.AppendValue(s.scratch[:0], slot)
		valueLen = len(s.scratch)
	}
	if slot == configSlot || e.change != 0 {
		return valueLen
	}
	if at := s.layout.entryAt(slot); e.state == free && !s.isInFlight(at) || e.state != free && e.hash != unknownHash {
		s.mendEntry(slot, s.loadWord(at))
	}
	return valueLen
}
