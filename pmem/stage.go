package pmem

import "slices"

const (
	// maxSpareBytes bounds the buffers that a part keeps for its next batches.
	maxSpareBytes = 4 * keptBuffer
	// leastParcel holds a small vote.
	leastParcel = 256
)

// stage is a part's memory in front of the ring. It shows the part's own stores until the mapping
// has them. In a sector that parts share, the bytes of the others may be out of date.
type stage struct {
	overlay overlay
	// open are the changes that the ring does not have yet. stored counts the bytes of all that the part has made.
	open   changes
	stored Mark
	// published are with the ring, oldest first.
	published, spare []*parcel
	spareBytes       int
}

// parcel is changes of one part, on their way to the ring.
type parcel struct {
	changes changes
	// end is its mark among the changes of all parts, and ownEnd among those of its own.
	end, ownEnd Mark
	next        *parcel
}

func newStage(m Medium) stage {
	return stage{overlay: overlay{medium: m, sectors: map[int64]*sector{}}}
}

func (g *stage) Load(dst []byte, off int64) error { return g.overlay.load(dst, off) }

func (g *stage) Store(off int64, src []byte) error {
	for len(src) > 0 {
		part := src[:min(int64(len(src)), maxChange-off%maxChange)]
		g.stored += Mark(wordSize + len(part))
		g.overlay.store(off, part, g.stored)
		g.open = g.open.add(off, part)
		off, src = off+int64(len(part)), src[len(part):]
	}
	return nil
}

// Persist has nothing to wait for, since the ring keeps all stores in order.
func (g *stage) Persist([]Span) error { return nil }

// forget drops what the mapping has by now.
func (g *stage) forget(durable Mark) {
	n := 0
	for ; n < len(g.published) && g.published[n].end <= durable; n++ {
		p := g.published[n]
		for off, b := range p.changes.all {
			g.overlay.forget(off, len(b), p.ownEnd)
		}
		if size := cap(p.changes); g.spareBytes+size <= maxSpareBytes {
			g.spare, g.spareBytes = append(g.spare, p), g.spareBytes+size
		}
	}
	g.published = slices.Delete(g.published, 0, n)
}

func (s *Store) usesRing() bool { return s.memory == &s.stage }

// publish gives the part's open changes their place in the ring's order.
func (s *Store) publish() {
	g := &s.stage
	var p *parcel
	if last := len(g.spare) - 1; last >= 0 {
		p, g.spare, g.spareBytes = g.spare[last], g.spare[:last], g.spareBytes-cap(g.spare[last].changes)
	} else {
		p = &parcel{changes: make(changes, 0, leastParcel)}
	}
	p.changes, p.ownEnd, g.open = g.open, g.stored, p.changes[:0]
	g.published = append(g.published, p)
	if overtaken := s.ring.add(p); overtaken {
		// The ring may have stopped at the gap, and this part need not be about to Submit.
		s.ring.advance(s.delegate)
	}
}

// isInFlight reports whether a word that no part owns may look different to the parts.
func (c *common) isInFlight(off int64) bool {
	return c.isSplit() && slices.ContainsFunc(c.parts, func(p *Store) bool { return p.stage.overlay.sectors[off/sectorSize] != nil })
}
