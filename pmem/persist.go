package pmem

import "errors"

// maxBatch bounds the slots and the spans that wait for a Persist. A longer batch is persisted in parts.
const maxBatch = 1 << 14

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
	// header says that the batch writes the header. The part has the header's lock then, or runs alone.
	header bool
	// replaces says that cells are released when the batch is done.
	replaces bool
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

func (s *Store) store(off int64, b []byte) {
	if s.readOnly {
		s.fail(errReadOnly)
	}
	// Nothing may build on what a part has failed to write. A ring sees to that itself.
	if s.durability != Page && s.failed.get() != nil {
		s.failure = s.failed.get()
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
	return len(s.batch.changes) > 0 || s.batch.mends || s.batch.header || s.owesRecord() || !s.floor.isRecorded() || s.failed.get() != nil
}

func (s *Store) owesRecord() bool { return s == s.parts[0] && s.recordMirror.dirty }

// Mark is a point in a store's history. Marks rise, and are common to all parts.
type Mark uint64

// Submit ends the batch. It, and all that any part has submitted before, is durable once Poll has reached
// the mark, which without a disk it has at once. Once it has failed, it always does, and nothing
// that the store shows may be passed on.
func (s *Store) Submit() (Mark, error) {
	if s.commit(); s.ring == nil {
		return 0, s.learnFailure()
	}
	mark := Mark(s.ring.stored.Load())
	_, err := s.Poll()
	return mark, err
}

// Poll takes in the tasks that have ended, starts the next, and returns how far the store is durable.
func (s *Store) Poll() (durable Mark, err error) {
	if s.ring != nil {
		s.ring.advance(s.delegate)
		durable = Mark(s.ring.durable.Load())
		s.stage.forget(durable)
	}
	return durable, s.learnFailure()
}

// Backlogged reports whether the disk is so far behind that the caller should make no more changes for now.
func (s *Store) Backlogged() bool {
	return s.ring != nil && s.ring.backlog()+len(s.stage.open)+len(s.stage.overlay.sectors)*sectorSize >= maxBacklog
}

// Rest is for a store that has not been changed for a while. It has the slots written back, since
// only a write or a sync can learn that the kernel has failed to do so.
func (s *Store) Rest() {
	if r := s.ring; r != nil && s.learnFailure() == nil && r.head > r.tail && !r.writeBack.busy {
		r.startWriteBack(s.delegate, s.medium.Traits().Opener)
	}
}

// Persist is Submit for all parts, and waits until every change is durable.
func (s *Store) Persist() error {
	if s.commitAll(); s.ring != nil {
		s.ring.drain(s.delegate)
		for _, p := range s.parts {
			p.stage.forget(Mark(s.ring.durable.Load()))
		}
	}
	return s.learnFailure()
}

func (s *Store) commit() {
	switch {
	case s.batch.header:
		s.commitWithHeader()
	case !s.floor.isRecorded():
		s.headerLock.Lock()
		defer s.headerLock.Unlock()
		s.batch.header = !s.floor.isRecorded()
		s.commitWithHeader()
	case s.Dirty():
		s.commitBatch()
	}
}

// commitWithHeader writes the header too, unless another part has just done so.
func (s *Store) commitWithHeader() {
	if s.batch.header {
		s.coverFloor()
		s.header.encode(&s.headerMirror, &s.layout)
		s.headerWriter = s
	}
	s.commitBatch()
	s.floor.recorded.Store(s.header.floor)
}

func (s *Store) commitBatch() {
	header, record := s.batch.header, s.owesRecord()
	if header {
		s.storeCopy(&s.headerMirror, 0)
	}
	if record {
		s.storeCopy(&s.recordMirror, 0)
	}
	s.barrier()

	if record {
		s.storeCopy(&s.recordMirror, 1)
	}
	if header {
		s.storeCopy(&s.headerMirror, 1)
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
			s.released.slots = append(s.released.slots, c.slot)
		}
		if freed || c.durable.has(isFree) {
			s.storeWord(s.layout.entryAt(c.slot), s.restingEntry(c.slot))
		}
	}
	s.batch = batch{changes: s.batch.changes[:0], spans: s.batch.spans}
	s.handOver()
}

// Close persists what is pending, and releases the file and its lock.
func (s *Store) Close() error {
	if errors.Is(s.failure, errClosed) {
		return nil
	}
	s.closing.Store(true)
	s.growth.task.Run()
	s.warming.Run()
	s.finishGrowth()
	s.commitAll()
	s.dropFloorLead()
	s.markClosed()
	if err := s.Persist(); s.ring != nil {
		s.ring.await()
		if err == nil {
			s.fail(s.ring.close())
		}
	}
	err := errors.Join(s.learnFailure(), s.medium.Close())
	s.failure = errClosed
	s.failed.err.Store(&errClosed)
	return err
}
