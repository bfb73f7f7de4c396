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
	// replaced is the cells of the durable vote, if revoted.
	replaced chain
	revoted  bool
}

type batch struct {
	changes []change
	// spans were stored and not yet flushed.
	spans        []Span
	frees, mends bool
	// replacedCells are released when the batch is done.
	replacedCells int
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
		s.batch.changes = append(s.batch.changes, change{slot: slot, headAt: s.layout.headAt(slot), durable: durable, next: durable})
		e.change = uint16(len(s.batch.changes))
	}
	return s.pendingChange(slot)
}

func (s *Store) boundBatch() {
	if len(s.batch.changes) >= maxBatch || len(s.batch.spans) >= maxBatch {
		s.commitEarly()
	}
}

// commitEarly ends the batch before its time. It leaves a failure for the caller's own Submit to report.
func (s *Store) commitEarly() {
	s.batch.mends = true
	s.commit()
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
		s.fail(s.memory.Store(off, b))
		s.willFlush(Span{off, int64(len(b))})
	}
}

func (s *Store) storeWord(off int64, word uint64) {
	le.PutUint64(s.word[:], word)
	s.store(off, s.word[:])
}

// loadWord gives zero, which is valid nowhere, for a word that cannot be read.
func (s *Store) loadWord(off int64) uint64 {
	if s.memory.Load(s.word[:], off) != nil {
		return 0
	}
	return le.Uint64(s.word[:])
}

func (s *Store) willFlush(span Span) {
	// The cells that one batch has released are often the first that the next claims.
	if spans := s.batch.spans; s.durability != Page && (len(spans) == 0 || spans[len(spans)-1] != span) {
		s.batch.spans = append(s.batch.spans, span)
	}
}

// barrier makes everything that was stored durable before anything that follows.
func (s *Store) barrier() {
	if s.failure == nil {
		s.fail(s.memory.Persist(s.batch.spans))
	}
	s.batch.spans = s.batch.spans[:0]
}

// Dirty reports whether Submit has anything to do or to report.
func (s *Store) Dirty() bool {
	return len(s.batch.changes) > 0 || s.batch.mends || s.headerMirror.dirty || s.recordMirror.dirty || s.failure != nil
}

// Mark is a point in a store's history. Marks rise.
type Mark uint64

// Submit ends the batch. All changes so far are durable once Poll has reached the mark,
// which without a disk it has at once. Once it has failed, it always does, and nothing
// that the store shows may be passed on.
func (s *Store) Submit() (Mark, error) {
	if s.commit(); s.ring == nil {
		return 0, s.failure
	}
	if s.failure == nil {
		s.fail(s.ring.advance())
	}
	return s.ring.stored, s.failure
}

// Poll takes in the tasks that have ended, starts the next, and returns how far the store is durable.
func (s *Store) Poll() (Mark, error) {
	if s.growth.task.busy {
		s.finishGrowth()
	}
	if s.ring == nil {
		return 0, s.failure
	}
	if s.failure == nil {
		s.fail(s.ring.advance())
	}
	return s.ring.durable, s.failure
}

// Backlogged reports whether the disk is so far behind that the caller should make no more changes for now.
func (s *Store) Backlogged() bool { return s.ring != nil && s.ring.backlog() >= maxBacklog }

// Rest is for a store that has not been changed for a while. It has the slots written back, since
// only a write or a sync can learn that the kernel has failed to do so.
func (s *Store) Rest() {
	if r := s.ring; r != nil && s.failure == nil && r.head > r.tail && !r.writeBack.busy {
		r.startWriteBack(s.medium.Traits().Opener)
	}
}

// Persist is Submit, and waits until every change is durable.
func (s *Store) Persist() error {
	if s.commit(); s.ring != nil && s.failure == nil {
		s.fail(s.ring.drain())
	}
	return s.failure
}

func (s *Store) commit() {
	if !s.Dirty() {
		return
	}
	header, record := &s.headerMirror, &s.recordMirror
	if header.dirty {
		s.header.encode(header, &s.layout)
	}
	s.storeCopy(header, 0)
	s.storeCopy(record, 0)
	s.barrier()

	s.storeCopy(record, 1)
	if header.dirty {
		s.storeCopy(header, 1)
		if s.batch.frees {
			s.barrier()
		}
	}
	for i := range s.batch.changes {
		c := &s.batch.changes[i]
		s.storeWord(c.headAt, uint64(c.next))
	}
	s.barrier()
	s.finishBatch()
}

// finishBatch brings directory entries to rest, and releases cells. That is flushed with the next
// batch: until then a changing entry leads to the same answer, and an audit to the same cells.
func (s *Store) finishBatch() {
	for i := range s.batch.changes {
		c := &s.batch.changes[i]
		if c.replaced.length > 0 {
			s.releaseChain(c.slot, c.replaced)
		}
		e := &s.index.slots[c.slot]
		e.change, e.seal = 0, c.next.seal()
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
	s.tasks.closing.Store(true)
	s.growth.task.Run()
	s.tasks.warming.Run()
	s.finishGrowth()
	s.markClosed()
	if err := s.Persist(); s.ring != nil {
		s.ring.await()
		if err == nil {
			s.fail(s.ring.close())
		}
	}
	err := errors.Join(s.failure, s.medium.Close())
	s.failure = errClosed
	return err
}
