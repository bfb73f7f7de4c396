package pmem

import (
	"crypto/subtle"

	"github.com/zeebo/xxh3"
)

// windowBlocks are read at a time.
const windowBlocks = 256

// replay reads the batches of a ring that was left open.
type replay struct {
	*ring
	window []byte
	// The window holds count blocks, from first on. whole says that they could be read together.
	first, count position
	whole        bool
	// batch is the changes of the last batch that was read.
	batch changes
}

// replay hands every batch but the last to apply, leaves that one in written, and moves the head behind it. It reports
// whether one is lost: only the last write can be torn, so any other that cannot be read had been acknowledged.
func (r *ring) replay(apply func(off int64, b []byte) error) (lost bool, err error) {
	p := replay{ring: r, window: alignedBytes(int(min(r.length, windowBlocks)) * blockSize)}
	// A block that the last batch lacks may just not have been written.
	lacking := int64(-1)
	for at := r.tail; at < r.tail+r.length; at++ {
		id, ok := identify(p.block(at), at)
		if !ok || id.start < r.head {
			continue
		}
		if lost = lost || id.start > r.head; at > id.start+1 {
			continue
		}
		rebuilt, ok := p.read(id)
		if !ok {
			continue
		}
		if lacking >= 0 {
			r.damaged = append(r.damaged, lacking)
		}
		if err := r.applyWritten(apply); err != nil {
			return lost, err
		}
		r.written, p.batch = p.batch, r.written
		lacking, r.head = rebuilt, id.start+position(id.blocks())
		at = r.head - 1
	}
	return lost, nil
}

func (r *ring) applyWritten(apply func(off int64, b []byte) error) error {
	for off, b := range r.written.all {
		if err := apply(off, b); err != nil {
			return err
		}
	}
	return nil
}

// block is nil if it cannot be read.
func (p *replay) block(at position) []byte {
	if at < p.first || at >= p.first+p.count {
		p.first, p.count = at, min(p.length-at%p.length, position(len(p.window)/blockSize))
		p.whole = p.medium.ReadDirect(p.window[:p.count*blockSize], p.blockAt(at)) == nil
	}
	block := p.window[(at-p.first)*blockSize:][:blockSize]
	if !p.whole && p.medium.ReadDirect(block, p.blockAt(at)) != nil {
		return nil
	}
	return block
}

// read puts a batch together. It can do without one block, whose offset it returns, or else -1.
func (p *replay) read(id batchID) (rebuilt int64, ok bool) {
	missing, b := -1, p.batch[:0]
	for i := range id.blocks() {
		at := id.start + position(i)
		block := p.block(at)
		if found, ok := identify(block, at); !ok || found != id {
			if missing >= 0 {
				return -1, false
			}
			missing, block = i, zeroBlock[:]
		}
		b = append(b, block[blockHeader:]...)
	}
	if rebuilt = -1; missing >= 0 {
		rebuilt = p.blockAt(id.start + position(missing))
		hole := b[missing*blockRoom:][:blockRoom]
		for i := range id.blocks() {
			if i != missing {
				subtle.XORBytes(hole, hole, b[i*blockRoom:][:blockRoom])
			}
		}
	}
	p.batch = b[:id.length]
	return rebuilt, xxh3.Hash(p.batch) == id.sum
}

// findRing reads the ring's place and anchors, if the file has a ring.
func (s *Store) findRing() (*ring, error) {
	if s.ringMirror.bytes = nil; !s.loadMirror(&s.ringMirror) {
		return nil, nil
	}
	place, err := decodeRingPlace(&s.ringMirror, s.medium.Size())
	if err != nil {
		return nil, err
	}
	r := newRing(s.common, place)
	return r, r.readAnchors()
}

// replayRing brings back what the last process had made durable. A store that is read-only keeps it in the overlay.
func (s *Store) replayRing(r *ring) (lost bool, err error) {
	if !s.readOnly {
		s.ring = r
	}
	defer func() { s.ringDamage = r.damaged }()
	if r.opener == 0 {
		return false, nil
	}
	apply := s.replayToMapping(r)
	if s.readOnly {
		s.memory = &s.stage
		apply = func(off int64, b []byte) error {
			s.stage.overlay.store(off, b, 0)
			return nil
		}
	}
	if lost, err = r.replay(apply); err != nil {
		return lost, err
	}
	// The last batch may be whole only by its parity, or only in a cache. The mapping must not have it before the disk does.
	if n := len(r.written); n > 0 && !s.readOnly {
		start := r.head - position(batchID{length: n}.blocks())
		if err := r.writeBlocks(start, encodeBatch(nil, start, r.written)); err != nil {
			return lost, err
		}
	}
	return lost, r.applyWritten(apply)
}

func (s *Store) replayToMapping(r *ring) func(off int64, b []byte) error {
	cold := r.opener != s.medium.Traits().Opener
	// Even bytes that are right are stored: the cache may show what a failed sync kept from the disk.
	return func(off int64, b []byte) error {
		chunk := off / chunkSize
		if _, seen := r.unsynced[chunk]; !seen && cold {
			for at, end := chunk*chunkSize, min((chunk+1)*chunkSize, s.medium.Size()); at < end; at += prefetchStep {
				s.medium.Prefetch(Span{at, min(prefetchStep, end-at)})
			}
		}
		r.unsynced[chunk] = struct{}{}
		return s.medium.Store(off, b)
	}
}

// openRing has all further stores go through the ring.
func (s *Store) openRing() {
	if r := s.ring; s.failure == nil {
		s.fail(r.writeAnchors(r.tail, s.medium.Traits().Opener))
	}
	s.memory = &s.stage
}

// addRing makes a ring in space that the file has already.
func (s *Store) addRing(place ringPlace) {
	// Blocks that are only reserved would make each first write wait for the file system's journal.
	zeros := alignedBytes(int(min(place.end()-place.at, maxWrite)))
	for at := place.at; at < place.end() && s.failure == nil; at += int64(len(zeros)) {
		s.fail(s.medium.WriteDirect(at, zeros[:min(int64(len(zeros)), place.end()-at)]))
	}
	s.ring, s.ringEnd = newRing(s.common, place), place.end()
	if s.failure == nil {
		s.fail(s.ring.writeAnchors(0, 0))
	}
	place.encode(&s.ringMirror)
	for side := range 2 {
		s.storeCopy(&s.ringMirror, side)
		s.barrier()
	}
	s.header.flags |= hasRing
	s.commitHeader()
}
