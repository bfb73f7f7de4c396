package pmem

import "sync/atomic"

// floorLead is how far the header's floor runs ahead in a split store, so that
// parts which free slots all the time seldom meet at the header. A crash skips that much.
const floorLead = 1 << 12

type floor struct {
	shown atomic.Uint64
	// recorded is in a header that becomes durable before any store that is made from now on.
	recorded atomic.Uint64
}

func (f *floor) isRecorded() bool { return f.shown.Load() <= f.recorded.Load() }

// Floor is the round number that every key without a slot has promised. All parts have the same.
func (s *Store) Floor() uint64 { return s.floor.shown.Load() }

// RaiseFloor lifts the floor to n, if it is lower.
func (s *Store) RaiseFloor(n uint64) {
	for old := s.Floor(); n > old && !s.floor.shown.CompareAndSwap(old, n); {
		old = s.Floor()
	}
}

// coverFloor has the header cover the floor.
func (s *Store) coverFloor() {
	if shown := s.Floor(); shown > s.header.floor {
		if s.header.floor = shown; s.isSplit() && !s.closing.Load() {
			s.header.floor = max(shown, shown+floorLead)
		}
	}
}

// dropFloorLead lets the next start go on from the floor that was last shown.
func (s *Store) dropFloorLead() {
	if s.header.floor > s.Floor() {
		s.header.floor = s.Floor()
		s.commitHeader()
	}
}
