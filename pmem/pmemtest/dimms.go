package pmemtest

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// DirtyShutdown raises the NVDIMM's count of dirty shutdowns.
func (m *Medium) DirtyShutdown() { m.traits.DIMMs.Stamp++ }

// SetDIMMs changes what the firmware reports.
func (m *Medium) SetDIMMs(d pmem.DIMMs) { m.traits.DIMMs = d }

// Settle implements pmem.Medium. A dirty shutdown of this medium loses nothing that was flushed.
func (m *Medium) Settle(pmem.Span) error { return nil }

// BreakPage gives the page at an offset a media error, which a Store or a Persist clears with all that the page held.
func (m *Medium) BreakPage(off int64) {
	m.clearBroken(m.broken) // An earlier one must not heal.
	off &^= blockSize - 1
	m.broken = pmem.Span{Off: off, Len: min(blockSize, m.Size()-off)}
}

func (m *Medium) isBroken(span pmem.Span) bool {
	return m.broken.Off < span.Off+span.Len && span.Off < m.broken.Off+m.broken.Len
}

func (m *Medium) clearBroken(span pmem.Span) {
	if page := m.broken; m.isBroken(span) {
		clear(m.bytes[page.Off:][:page.Len])
		m.unflushed = slices.DeleteFunc(m.unflushed, func(w overwritten) bool { return w.in(page) })
		m.broken = pmem.Span{}
	}
}
