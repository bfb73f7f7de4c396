package pmem

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"
)

// A disk charges a page for each slot that a batch touches. So the ring stands in for persistent
// memory: it makes the store's stores durable in their order, many in one sequential write.
//
//   - A crash keeps a prefix of the stores, which is one of the things that it can do to persistent memory.
//   - A store reaches the mapping only once it is durable in the ring. Until then the overlay shows it. So
//     whatever the kernel writes back, or tears, differs from the truth only in bytes that the ring has.
//   - The ring's space is used again only once the mapping was synced, and both anchors say so.
//   - All parts of a store share it. Their changes have one order, and go to the disk in the same writes.

const (
	// maxBacklog bounds the memory of what waits for the disk in a part, and maxWrite one write.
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
	medium Medium
	failed *firstFailure
	// stored and durable are marks: they count the bytes of all changes.
	stored, durable atomic.Uint64
	// arrivals is a stack of the parcels that no turn has seen.
	arrivals atomic.Pointer[parcel]

	// The rest is for the part whose turn it is. No other waits for that.
	inTurn atomic.Bool
	// early are the parcels behind a gap, which starts at received.
	early    []*parcel
	received Mark
	// waiting are the changes that no write has yet.
	waiting changes
	// The blocks from tail up to head are needed for a replay.
	head, tail position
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

func newRing(c *common, place ringPlace) *ring {
	r := &ring{ringPlace: place, medium: c.medium, failed: &c.failed, unsynced: map[int64]struct{}{}}
	r.write.batch, r.writeOnce = true, r.reporting(r.writeBatch)
	return r
}

// reporting has a task's failure reach every part that polls after it, whoever takes the task in.
func (r *ring) reporting(work func() error) func() error {
	return func() error {
		err := work()
		r.failed.set(err)
		return err
	}
}

// add gives a parcel its mark, and reports whether a later one may have arrived before it.
func (r *ring) add(p *parcel) (overtaken bool) {
	end := r.stored.Add(uint64(len(p.changes)))
	for p.end, p.next = Mark(end), nil; !r.arrivals.CompareAndSwap(p.next, p); {
		p.next = r.arrivals.Load()
	}
	return r.stored.Load() != end
}

// receive puts the parcels that have arrived in the order of their marks.
func (r *ring) receive() {
	for p := r.arrivals.Swap(nil); p != nil; p = p.next {
		r.early = append(r.early, p)
	}
	slices.SortFunc(r.early, func(a, b *parcel) int { return cmp.Compare(a.end, b.end) })
	n := 0
	for ; n < len(r.early) && r.early[n].end == r.received+Mark(len(r.early[n].changes)); n++ {
		r.waiting, r.received = append(r.waiting, r.early[n].changes...), r.early[n].end
	}
	r.early = slices.Delete(r.early, 0, n)
}

func (r *ring) backlog() int {
	durable := r.durable.Load()
	return int(r.stored.Load() - durable)
}

// advance takes turns until all that is left is to wait. If it is another part's turn, that one looks again when it is done.
func (r *ring) advance(d delegate) {
	for r.isDue() && r.inTurn.CompareAndSwap(false, true) {
		r.turn(d)
		r.inTurn.Store(false)
	}
}

func (r *ring) isDue() bool {
	return (r.arrivals.Load() != nil || r.write.ended.Load() || r.writeBack.ended.Load()) && r.failed.get() == nil
}

// turn takes in the parcels and the tasks that have ended, and starts the next.
func (r *ring) turn(d delegate) {
	wrote, _ := r.write.collect()
	synced, _ := r.writeBack.collect()
	// A task reports its failure before it ends.
	if r.failed.get() != nil {
		return
	}
	if wrote {
		r.finishWrite()
	}
	if synced {
		r.tail = r.writtenUntil
	}
	r.receive()
	// A store that has to wait for its write-back puts that off for as long as it can.
	writes := r.startWrite(d)
	if !r.writeBack.busy && 2*(r.head-r.tail) >= r.length && (d != nil || !writes && len(r.waiting) > 0) {
		r.startWriteBack(d, r.medium.Traits().Opener)
	}
}

func (r *ring) startWrite(d delegate) bool {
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
	d.start(&r.write, r.writeOnce)
	return true
}

// writeBatch is a task. No part needs these bytes from the mapping meanwhile, because the overlays have them.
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
	r.durable.Add(uint64(len(r.written)))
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
	for off := range r.written.all {
		r.unsynced[off/chunkSize] = struct{}{}
	}
	if len(r.written) < keptBuffer/4 && cap(r.written) > keptBuffer {
		r.written, r.blocks = nil, nil
	}
}

// startWriteBack has the mapping synced in order of offset, which frees the blocks written so far.
func (r *ring) startWriteBack(d delegate, opener uint64) {
	chunks, until := slices.Sorted(maps.Keys(r.unsynced)), r.head
	clear(r.unsynced)
	r.writtenUntil = until
	d.start(&r.writeBack, r.reporting(func() error {
		for _, chunk := range chunks {
			if err := r.medium.Sync(Span{chunk * chunkSize, min(chunkSize, r.medium.Size()-chunk*chunkSize)}); err != nil {
				return err
			}
		}
		return r.writeAnchors(until, opener)
	}))
}

// drain waits until all is durable.
func (r *ring) drain(d delegate) {
	for r.advance(d); r.failed.get() == nil && (r.write.busy || len(r.waiting) > 0); r.advance(d) {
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

// close leaves a file that needs no replay. The ring must be drained.
func (r *ring) close() error {
	r.await()
	if _, err := r.writeBack.collect(); err != nil {
		return err
	}
	r.startWriteBack(nil, 0)
	r.tail = r.head
	_, err := r.writeBack.collect()
	return err
}
