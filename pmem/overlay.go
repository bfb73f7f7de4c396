package pmem

// maxSpareSectors bounds the memory that an overlay keeps for its next batches.
const maxSpareSectors = 2048

// overlay shows the stores that have not reached the medium, a sector at a time.
type overlay struct {
	medium  Medium
	sectors map[int64]*sector
	spare   []*sector
}

type sector struct {
	// last is the mark of the newest store to it.
	last  Mark
	bytes [sectorSize]byte
}

func (o *overlay) load(dst []byte, off int64) error {
	if len(o.sectors) == 0 {
		return o.medium.Load(dst, off)
	}
	for len(dst) > 0 {
		part := dst[:min(int64(len(dst)), sectorSize-off%sectorSize)]
		if s := o.sectors[off/sectorSize]; s != nil {
			copy(part, s.bytes[off%sectorSize:])
		} else if err := o.medium.Load(part, off); err != nil {
			return err
		}
		off, dst = off+int64(len(part)), dst[len(part):]
	}
	return nil
}

func (o *overlay) store(off int64, src []byte, mark Mark) {
	for len(src) > 0 {
		number := off / sectorSize
		s := o.sectors[number]
		if s == nil {
			if last := len(o.spare) - 1; last >= 0 {
				s, o.spare = o.spare[last], o.spare[:last]
			} else {
				s = new(sector)
			}
			if start := number * sectorSize; off != start || len(src) < sectorSize {
				// A file of version 1 may end within a sector.
				if o.medium.Load(s.bytes[:min(sectorSize, max(o.medium.Size()-start, 1))], start) != nil {
					// The store to the medium will make zeros of what cannot be read, or fail.
					clear(s.bytes[:])
				}
			}
			o.sectors[number] = s
		}
		n := copy(s.bytes[off%sectorSize:], src)
		s.last, off, src = mark, off+int64(n), src[n:]
	}
}

// forget drops the sectors of a span, if the medium has all of their stores.
func (o *overlay) forget(off int64, length int, applied Mark) {
	for number := off / sectorSize; number*sectorSize < off+int64(length); number++ {
		if s := o.sectors[number]; s != nil && s.last <= applied {
			if delete(o.sectors, number); len(o.spare) < maxSpareSectors {
				o.spare = append(o.spare, s)
			}
		}
	}
}
