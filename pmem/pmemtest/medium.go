// Package pmemtest is a pmem.Medium in ordinary memory that forgets what was
// not flushed. It is one of the server's parts, for tests and the simulator;
// the root package rmwpaxos is the supported API.
package pmemtest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	wordSize   = 8
	lineSize   = 64
	sectorSize = 512
	blockSize  = 4096
)

var (
	// ErrCut is what every write returns from the step that CutAt chose, until Kill or PowerCut.
	ErrCut = errors.New("pmemtest: the medium was cut off")

	errUnreadable = errors.New("pmemtest: unreadable bytes")
)

// overwritten is what an unflushed store replaced in one word.
type overwritten struct {
	off  int64
	old  uint64
	step int
	// stranded says that a sync failed to write the word's sector, and that no later sync tries again.
	stranded bool
}

func (w overwritten) in(span pmem.Span) bool { return w.off >= span.Off && w.off < span.Off+span.Len }

// Medium is a deterministic pmem.Medium. After Kill or PowerCut, drop the
// Store without closing it and call pmem.OpenMedium again.
type Medium struct {
	traits pmem.Traits
	// bytes is what a process sees. Undoing all of unflushed gives what is sure to be durable.
	bytes     []byte
	unflushed []overwritten
	poisoned  []pmem.Span
	// broken is a page that cannot be read until it is stored to or flushed.
	broken pmem.Span

	steps, cutAt, fences, lines int
	// limit is the size beyond which it cannot grow, or zero.
	limit int64
}

// New returns an empty medium. Auto means DAX.
func New(d pmem.Durability) *Medium { return FromBytes(d, nil) }

// FromBytes returns a medium that durably holds a copy of b.
func FromBytes(d pmem.Durability, b []byte) *Medium {
	if d == pmem.Auto {
		d = pmem.DAX
	}
	return &Medium{traits: pmem.Traits{Durability: d, Boot: 1, Opener: 1, CacheUnit: blockSize, DIMMs: pmem.DIMMs{Identity: 1, Stamp: 1}}, bytes: slices.Clone(b)}
}

// Clone returns an independent copy, with the same bytes unflushed.
func (m *Medium) Clone() *Medium {
	c := &Medium{}
	c.Become(m)
	return c
}

// Become makes m a Clone of another, in the memory that it has.
func (m *Medium) Become(other *Medium) {
	bytes, unflushed := m.bytes[:0], m.unflushed[:0]
	bytes, unflushed = append(bytes, other.bytes...), append(unflushed, other.unflushed...)
	*m = *other
	m.bytes, m.unflushed, m.poisoned = bytes, unflushed, slices.Clone(other.poisoned)
}

// Bytes is what a process would see now. It must not be changed.
func (m *Medium) Bytes() []byte { return m.bytes }

// Fences counts the fences so far: the syncs, with Page durability.
func (m *Medium) Fences() int { return m.fences }

// Lines counts the cache lines that were flushed.
func (m *Medium) Lines() int { return m.lines }

// Limit makes the medium refuse to grow beyond a size. Zero lifts that.
func (m *Medium) Limit(size int64) { m.limit = size }

// CutAt makes the nth store, flush or fence from now, counting from 1, and all later steps fail
// with ErrCut. If that step is a store, half of it happens. If it is a sync, it strands sectors
// as Linux does: they stay visible until Reload, but no sync writes them unless they are stored to again.
func (m *Medium) CutAt(n int) { m.cutAt = m.steps + n }

// WasCut reports whether the step that CutAt chose has been reached.
func (m *Medium) WasCut() bool { return m.cutAt != 0 && m.steps >= m.cutAt }

func (m *Medium) step() error {
	m.steps++
	if m.WasCut() {
		return ErrCut
	}
	return nil
}

// Kill ends the process: all that it stored stays visible, and what was unflushed stays unflushed.
func (m *Medium) Kill() { m.cutAt = 0 }

// PowerCut reboots the host. Each unflushed word keeps any one of the contents that it
// had since its last flush. Sometimes the words of a sector or of a block share their fate.
func (m *Medium) PowerCut(rng *rand.Rand) {
	unit := []int64{wordSize, wordSize, sectorSize, blockSize}[rng.IntN(4)]
	if m.traits.Durability == pmem.DAX {
		unit = wordSize
	}
	// Keeping nearly all or nearly nothing finds what fair coins rarely do.
	keep := []float64{0, 0.1, 0.5, 0.5, 0.9, 1}[rng.IntN(6)]
	type fate struct {
		step int
		kept bool
	}
	fates := make(map[int64]fate)
	for _, w := range slices.Backward(m.unflushed) {
		f := fates[w.off/unit]
		if !f.kept && f.step != w.step {
			f = fate{w.step, rng.Float64() < keep}
			fates[w.off/unit] = f
		}
		if !f.kept {
			binary.LittleEndian.PutUint64(m.bytes[w.off:], w.old)
		}
	}
	m.unflushed = m.unflushed[:0]
	m.traits.Boot++
	m.traits.Opener++
	m.Kill()
}

// Flip inverts the bits of mask in one byte, durably.
func (m *Medium) Flip(off int64, mask byte) {
	m.bytes[off] ^= mask
	for i := range m.unflushed {
		if w := &m.unflushed[i]; w.off == off&^(wordSize-1) {
			w.old ^= uint64(mask) << (off % wordSize * 8)
		}
	}
}

// Overwrite replaces bytes behind the Store's back, as a zeroed or garbled sector does.
func (m *Medium) Overwrite(off int64, b []byte) {
	for i, c := range b {
		m.Flip(off+int64(i), m.bytes[off+int64(i)]^c)
	}
}

// Poison makes loads from these spans fail, like a media error, and those from all others succeed.
func (m *Medium) Poison(spans ...pmem.Span) { m.poisoned = spans }

// Traits implements pmem.Medium.
func (m *Medium) Traits() pmem.Traits { return m.traits }

// Size implements pmem.Medium.
func (m *Medium) Size() int64 { return int64(len(m.bytes)) }

// Grow implements pmem.Medium.
func (m *Medium) Grow(size int64) error {
	if size <= m.Size() {
		return nil
	}
	if m.limit != 0 && size > m.limit {
		return fmt.Errorf("%w: it needs %d bytes, and the medium has %d", pmem.ErrNoSpace, size, m.limit)
	}
	if err := m.step(); err != nil {
		return err
	}
	m.bytes = append(m.bytes, make([]byte, size-m.Size())...)
	return nil
}

// Prefetch implements pmem.Medium.
func (m *Medium) Prefetch(pmem.Span) {}

// Warm implements pmem.Medium.
func (m *Medium) Warm(pmem.Span) {}

// Load implements pmem.Medium.
func (m *Medium) Load(dst []byte, off int64) error {
	end := off + int64(len(dst))
	if end > m.Size() || m.isBroken(pmem.Span{Off: off, Len: int64(len(dst))}) || slices.ContainsFunc(m.poisoned, func(p pmem.Span) bool { return p.Off < end && off < p.Off+p.Len }) {
		return errUnreadable
	}
	copy(dst, m.bytes[off:])
	return nil
}

// Store implements pmem.Medium.
func (m *Medium) Store(off int64, src []byte) error {
	if m.WasCut() {
		return ErrCut
	}
	err := m.step()
	if err != nil {
		src = src[:len(src)/2&^(wordSize-1)]
	}
	m.clearBroken(pmem.Span{Off: off, Len: int64(len(src))})
	m.overwrite(off, src, false)
	return err
}

func (m *Medium) overwrite(off int64, src []byte, stranded bool) {
	for word := off &^ (wordSize - 1); word < off+int64(len(src)); word += wordSize {
		m.unflushed = append(m.unflushed, overwritten{off: word, old: binary.LittleEndian.Uint64(m.bytes[word:]), step: m.steps, stranded: stranded})
	}
	copy(m.bytes[off:], src)
}

// Persist implements pmem.Medium. With Volatile durability it makes nothing durable.
func (m *Medium) Persist(spans []pmem.Span) error {
	if m.traits.Durability == pmem.Page {
		return m.Sync(pmem.Span{Len: m.Size()})
	}
	m.steps += len(spans)
	if err := m.step(); err != nil {
		return err
	}
	m.fences++
	if m.traits.Durability == pmem.Volatile {
		return nil
	}
	var few [64]int64
	lines := few[:0]
	for _, span := range spans {
		m.clearBroken(span)
		for line := span.Off / lineSize; line*lineSize < span.Off+span.Len; line++ {
			lines = append(lines, line)
		}
	}
	m.lines += len(lines)
	slices.Sort(lines)
	m.unflushed = slices.DeleteFunc(m.unflushed, func(w overwritten) bool {
		_, flushed := slices.BinarySearch(lines, w.off/lineSize)
		return flushed
	})
	return nil
}

// Close implements pmem.Medium. The medium can be opened again.
func (m *Medium) Close() error { return nil }
