package pmemtest

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// WriteDirect implements pmem.Medium. A write that is cut off shows whole, but no part of it is durable.
func (m *Medium) WriteDirect(off int64, src []byte) error {
	if m.WasCut() {
		return ErrCut
	}
	if err := m.step(); err != nil {
		m.overwrite(off, src, true)
		return err
	}
	m.fences++
	copy(m.bytes[off:], src)
	m.unflushed = slices.DeleteFunc(m.unflushed, func(w overwritten) bool { return w.off >= off && w.off < off+int64(len(src)) })
	return nil
}

// ReadDirect implements pmem.Medium.
func (m *Medium) ReadDirect(dst []byte, off int64) error { return m.Load(dst, off) }

// ForgetErrors implements pmem.Medium.
func (m *Medium) ForgetErrors() {}

// Sync implements pmem.Medium. As on a DAX device, it does nothing with DAX durability.
func (m *Medium) Sync(span pmem.Span) error {
	err := m.step()
	if m.traits.Durability == pmem.DAX {
		return err
	}
	if err != nil {
		m.strand(span)
		return err
	}
	m.fences++
	dirty := m.dirtySectors(span)
	m.unflushed = slices.DeleteFunc(m.unflushed, func(w overwritten) bool { return dirty[w.off/sectorSize] })
	return nil
}

// dirtySectors are those that a sync of the span writes.
func (m *Medium) dirtySectors(span pmem.Span) map[int64]bool {
	dirty := map[int64]bool{}
	for _, w := range m.unflushed {
		if w.in(span) && !w.stranded {
			dirty[w.off/sectorSize] = true
		}
	}
	return dirty
}

// strand gives up on about three of four dirty sectors. The count of steps picks them.
func (m *Medium) strand(span pmem.Span) {
	for i := range m.unflushed {
		w := &m.unflushed[i]
		if w.in(span) && rand.NewPCG(uint64(m.steps), uint64(w.off/sectorSize)).Uint64()%4 != 0 {
			w.stranded = true
		}
	}
}

// Reload implements pmem.Medium.
func (m *Medium) Reload() error {
	if m.traits.Durability == pmem.DAX {
		return nil
	}
	if err := m.Sync(pmem.Span{Len: m.Size()}); err != nil {
		return err
	}
	m.LoseUnflushed()
	return nil
}

// LoseUnflushed leaves only what is sure to be durable.
func (m *Medium) LoseUnflushed() {
	for _, w := range slices.Backward(m.unflushed) {
		binary.LittleEndian.PutUint64(m.bytes[w.off:], w.old)
	}
	m.unflushed = m.unflushed[:0]
}
