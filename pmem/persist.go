package pmem

import (
	"errors"
	"fmt"
)

// maxBatch bounds the slots and the spans that wait for a Persist. A longer batch is persisted in parts.
const maxBatch = 1 << 14

var (
	errReadOnly = errors.New("it is open read-only")
	errClosed   = errors.New("the data file is closed")
)

// change is a slot's update that waits for its commit word.
type change struct {
	slot          Slot
	headAt        int64
	durable, next commit
}

type batch struct {
	changes []change
	// spans were stored and not yet flushed.
	spans []Span
	// crossesSectors says that some commit word depends on bytes outside its own sector.
	crossesSectors bool
	frees, mends   bool
}

func (s *Store) pendingChange(slot Slot) *change {
	if place := s.index.slots[slot].change; place != 0 {
		return &s.batch.changes[place-1]
	}
	return nil
}

// change adds the slot to the batch, once: all its updates then go to the same
// side, and leave the durable one alone.
func (s *Store) change(slot Slot, durable commit) *change {
	if e := &s.index.slots[slot]; e.change == 0 {
		s.batch.changes = append(s.batch.changes, change{slot, s.layout.headAt(slot), durable, durable})
		e.change = uint16(len(s.batch.changes))
	}
	return s.pendingChange(slot)
}

func (s *Store) boundBatch() {
	if len(s.batch.changes) >= maxBatch || len(s.batch.spans) >= maxBatch {
		s.persistEarly()
	}
}

// persistEarly leaves a failure for the caller's own Persist to report.
func (s *Store) persistEarly() {
	s.batch.mends = true
	_ = s.Persist()
}

// fail makes the first error final: after a failed write or sync, nobody knows what the medium holds.
func (s *Store) fail(err error) {
	if err != nil && s.failure == nil {
		s.failure = fmt.Errorf("the data file can no longer be written: %w", err)
	}
}

func (s *Store) store(off int64, b []byte) {
	if s.readOnly {
		s.fail(errReadOnly)
	}
	if s.failure == nil && len(b) > 0 {
		s.fail(s.medium.Store(off, b))
		s.willFlush(Span{off, int64(len(b))})
	}
}

func (s *Store) storeWord(off int64, word uint64) {
	le.PutUint64(s.word[:], word)
	s.store(off, s.word[:])
}

// loadWord gives zero, which is valid nowhere, for a word that cannot be read.
func (s *Store) loadWord(off int64) uint64 {
	if s.medium.Load(s.word[:], off) != nil {
		return 0
	}
	return le.Uint64(s.word[:])
}

func (s *Store) willFlush(span Span) {
	if s.durability != Page {
		s.batch.spans = append(s.batch.spans, span)
	}
}

// barrier makes everything that was stored durable.
func (s *Store) barrier() {
	if s.failure == nil {
		s.fail(s.medium.Persist(s.batch.spans))
	}
	s.batch.spans = s.batch.spans[:0]
}

// Dirty reports whether Persist has anything to do or to report.
func (s *Store) Dirty() bool {
	return len(s.batch.changes) > 0 || s.batch.mends || s.headerMirror.dirty || s.recordMirror.dirty || s.failure != nil
}

// Persist makes every change durable. Once it has failed, it always does, and
// nothing that the store shows may be passed on.
func (s *Store) Persist() error {
	if !s.Dirty() {
		return nil
	}
	header, record := &s.headerMirror, &s.recordMirror
	// A disk writes a sector whole. What fits one sector needs no order within
	// itself, which leaves one sync for a batch of promises and small votes.
	wholeSectors := s.durability == Page

	if header.dirty {
		s.header.encode(header)
	}
	s.storeCopy(header, 0)
	s.storeCopy(record, 0)
	if wholeSectors {
		s.storeCopy(header, 1)
	}
	if !wholeSectors || s.batch.crossesSectors || record.dirty {
		s.barrier()
	}

	s.storeCopy(record, 1)
	if header.dirty {
		s.storeCopy(header, 1)
		if s.batch.frees {
			s.barrier()
		}
	}
	for _, c := range s.batch.changes {
		s.storeWord(c.headAt, uint64(c.next))
	}
	s.barrier()

	s.finishBatch()
	return s.failure
}

// finishBatch brings directory entries to rest. They are flushed with the next
// batch: until then a changing entry leads to the same answer.
func (s *Store) finishBatch() {
	for _, c := range s.batch.changes {
		e := &s.index.slots[c.slot]
		e.change = 0
		freed := e.state == freeing
		if freed {
			e.state = free
		}
		if c.slot == configSlot {
			continue
		}
		if freed {
			s.index.remove(c.slot)
			s.index.pushFree(c.slot)
		}
		if freed || c.durable.has(isFree) {
			s.storeWord(s.layout.entryAt(c.slot), s.restingEntry(c.slot))
		}
	}
	s.batch = batch{changes: s.batch.changes[:0], spans: s.batch.spans}
}

// Close persists what is pending, and releases the file and its lock.
func (s *Store) Close() error {
	if errors.Is(s.failure, errClosed) {
		return nil
	}
	err := errors.Join(s.Persist(), s.medium.Close())
	s.failure = errClosed
	return err
}
