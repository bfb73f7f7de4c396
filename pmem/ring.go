package pmem

import (
	"maps"
	"slices"
)

// A disk charges a page for each slot that a batch touches. So the ring stands in for persistent
// memory: it makes the store's stores durable in their order, many in one sequential write.
//
//   - A crash keeps a prefix of the stores, which is one of the things that it can do to persistent memory.
//   - A store reaches the mapping only once it is durable in the ring. Until then the overlay shows it. So
//     whatever the kernel writes back, or tears, differs from the truth only in bytes that the ring has.
//   - The ring's space is used again only once the mapping was synced, and both anchors say so.

const (
	// maxBacklog bounds the memory of what waits for the disk, and maxWrite one write.
	maxBacklog = 16 << 20
	maxWrite   = 2 << 20
	// chunkSize is how much is synced at a time. The ring's writes queue behind that.
	chunkSize = 512 << 10
	// keptBuffer is the largest buffer that outlives its burst.
	keptBuffer = 256 << 10
)

// memory is what a store needs of persistent memory.
type memory interface {
	Load(dst []byte, off int64) error
	Store(off int64, src []byte) error
	Persist(spans []Span) error
}

type ring struct {
	ringPlace
	medium  Medium
	tasks   *tasks
	overlay overlay
	// The blocks from tail up to head are needed for a replay.
	head, tail position
	// waiting are the changes that no write has yet. stored and durable count the bytes of all changes.
	waiting         changes
	stored, durable Mark
	// unsynced are the chunks that have changed since the last write-back began.
	unsynced map[int64]struct{}

	write        Task
	writeOnce    func() error // writeBatch, bound once to spare an allocation
	written      changes
	blocks       []byte
	writeBack    Task
	writtenUntil position

	// What a start has found: who left the ring open, if anyone did, and which blocks it had to do without.
	opener  uint64
	damaged []int64
}

func newRing(m Medium, ts *tasks, place ringPlace) *ring {
	r := &ring{ringPlace: place, medium: m, tasks: ts, unsynced: map[int64]struct{}{}}
	r.overlay, r.writeOnce = overlay{medium: m, sectors: map[int64]*sector{}}, r.writeBatch
	r.write.batch = true
	return r
}

func (r *ring) Load(dst []byte, off int64) error { return r.overlay.load(dst, off) }

func (r *ring) Store(off int64, src []byte) error {
	for len(src) > 0 {
		part := src[:min(int64(len(src)), maxChange-off%maxChange)]
		stored := r.stored + Mark(wordSize+len(part))
		r.overlay.store(off, part, stored)
		r.waiting, r.stored = r.waiting.add(off, part), stored
		off, src = off+int64(len(part)), src[len(part):]
	}
	return nil
}

// Persist has nothing to wait for, since the ring keeps all stores in order.
func (r *ring) Persist([]Span) error { return nil }

func (r *ring) backlog() int { return len(r.waiting) + len(r.overlay.sectors)*sectorSize }

// advance takes in the tasks that have ended and starts the next, until all that is left is to wait.
func (r *ring) advance() error {
	for progress := true; progress; {
		wrote, err := r.write.collect()
		if err != nil {
			return err
		}
		if wrote {
			r.finishWrite()
		}
		synced, err := r.writeBack.collect()
		if err != nil {
			return err
		}
		if synced {
			r.tail = r.writtenUntil
		}
		// A store that has to wait for its write-back puts that off for as long as it can.
		writes := r.startWrite()
		syncs := !r.writeBack.busy && 2*(r.head-r.tail) >= r.length && (r.tasks.delegate != nil || !writes && len(r.waiting) > 0)
		if syncs {
			r.startWriteBack(r.medium.Traits().Opener)
		}
		progress = r.tasks.delegate == nil && (writes || syncs)
	}
	return nil
}

func (r *ring) startWrite() bool {
	if r.write.busy || len(r.waiting) == 0 {
		return false
	}
	// One block is for the parity.
	blocks := min(r.length-(r.head-r.tail), max(r.length/4, 2), maxWrite/blockSize) - 1
	if blocks < 1 {
		return false
	}
	if n := r.waiting.prefix(int(blocks) * blockRoom); n < len(r.waiting) {
		r.written, r.waiting = append(r.written[:0], r.waiting[:n]...), r.waiting[n:]
	} else {
		r.written, r.waiting = r.waiting, r.written[:0]
	}
	r.tasks.start(&r.write, r.writeOnce)
	return true
}

// writeBatch is a task. The store reads none of these bytes from the mapping meanwhile, because the overlay has them.
func (r *ring) writeBatch() error {
	r.blocks = encodeBatch(r.blocks, r.head, r.written)
	if err := r.writeBlocks(r.head, r.blocks); err != nil {
		return err
	}
	for off, b := range r.written.all {
		if err := r.medium.Store(off, b); err != nil {
			return err
		}
	}
	return nil
}

// writeBlocks takes one write, or two at the ring's end.
func (r *ring) writeBlocks(from position, b []byte) error {
	n := min(len(b), int(r.length-from%r.length)*blockSize)
	if err := r.medium.WriteDirect(r.blockAt(from), b[:n]); err != nil || n == len(b) {
		return err
	}
	return r.medium.WriteDirect(r.blockAt(0), b[n:])
}

func (r *ring) finishWrite() {
	r.head += position(len(r.blocks) / blockSize)
	r.durable += Mark(len(r.written))
	for off, b := range r.written.all {
		r.overlay.forget(off, len(b), r.durable)
		r.unsynced[off/chunkSize] = struct{}{}
	}
	if len(r.written) < keptBuffer/4 && cap(r.written) > keptBuffer {
		r.written, r.blocks = nil, nil
	}
}

// startWriteBack has the mapping synced in order of offset, which frees the blocks written so far.
func (r *ring) startWriteBack(opener uint64) {
	chunks, until := slices.Sorted(maps.Keys(r.unsynced)), r.head
	clear(r.unsynced)
	r.writtenUntil = until
	r.tasks.start(&r.writeBack, func() error {
		for _, chunk := range chunks {
			if err := r.medium.Sync(Span{chunk * chunkSize, min(chunkSize, r.medium.Size()-chunk*chunkSize)}); err != nil {
				return err
			}
		}
		return r.writeAnchors(until, opener)
	})
}

// drain waits until all is durable.
func (r *ring) drain() error {
	for {
		if err := r.advance(); err != nil || r.durable == r.stored {
			return err
		}
		if r.write.busy {
			r.write.Run()
		} else {
			r.writeBack.Run()
		}
	}
}

func (r *ring) await() {
	r.write.Run()
	r.writeBack.Run()
}

// empty waits until the slots have everything, and no block is needed. The ring must be drained.
func (r *ring) empty(opener uint64) error {
	r.await()
	if _, err := r.writeBack.collect(); err != nil {
		return err
	}
	r.startWriteBack(opener)
	r.writeBack.Run()
	r.tail = r.head
	_, err := r.writeBack.collect()
	return err
}

// close leaves a file that needs no replay.
func (r *ring) close() error { return r.empty(0) }
