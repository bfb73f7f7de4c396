package pmem

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// firstHeaderSize is the header of version 1, with which the later one starts.
	firstHeaderSize = 48
	headerSize      = 80
	extentSize      = 12
)

type headerFlags uint64

const (
	// wiping is of version 1 only, and says that no slot is formatted.
	wiping headerFlags = 1 << iota
	wasReset
	rebootedVolatile
	dirtyShutdown
	lostBatch
	// resized says that the store has grown while it served, so its flags may lag behind.
	resized
	hasRing
	// isOpen says that the file was opened on NVDIMMs, and not closed since.
	isOpen
	failedSave

	knownFlags = failedSave<<1 - 1
)

// header is, with the layout, what the file says of itself.
type header struct {
	// version is that of the file when it was opened.
	version     uint32
	flags       headerFlags
	seed, floor uint64
	// volatileBoot is the boot in which the file was opened as Volatile, or zero.
	volatileBoot uint64
	lastUse      lastUse
	// The slots and cells from these on are free, whatever they hold. So growing and Reset take no time.
	unformattedSlot Slot
	unformattedCell cell
}

func (h *header) encode(m *mirror, l *layout) {
	var room [headerSize + maxExtents*extentSize]byte
	b := le.AppendUint32(room[:0], uint32(l.registers))
	b = le.AppendUint32(b, uint32(l.maxValue))
	for _, word := range [...]uint64{uint64(h.flags), h.seed, h.floor, h.volatileBoot, h.lastUse.stamp} {
		b = le.AppendUint64(b, word)
	}
	for _, n := range [...]uint32{uint32(l.inherited.last), uint32(l.inherited.maxValue), uint32(h.unformattedSlot), uint32(h.unformattedCell)} {
		b = le.AppendUint32(b, n)
	}
	b = le.AppendUint64(le.AppendUint64(b, h.lastUse.identity), h.lastUse.failedBoot)
	for _, e := range l.extents {
		b = le.AppendUint32(le.AppendUint32(le.AppendUint32(b, uint32(e.at/blockSize)), uint32(e.slots)), uint32(e.cells))
	}
	m.set(b)
}

// versionError is for a file of a later release.
type versionError uint32

func (v versionError) Error() string {
	return fmt.Sprintf("has format version %d, and this rmwpaxos reads versions up to %d; run the release that wrote it, or a later one", uint32(v), FormatVersion)
}

func decodeHeader(m *mirror) (h header, l layout, err error) {
	version, b := le.Uint32(m.bytes[versionAt:]), m.payload()
	switch {
	case version < 1 || version > FormatVersion:
		return h, l, versionError(version)
	case version == 1 && len(b) != firstHeaderSize, version > 1 && (len(b) < headerSize || (len(b)-headerSize)%extentSize != 0):
		return h, l, unusable("has a header of %d bytes", len(b))
	}
	l.registers, l.maxValue = int(le.Uint32(b)), int(le.Uint32(b[4:]))
	h = header{
		version: version, flags: headerFlags(le.Uint64(b[8:])), seed: le.Uint64(b[16:]), floor: le.Uint64(b[24:]),
		volatileBoot: le.Uint64(b[32:]), lastUse: lastUse{stamp: le.Uint64(b[40:])},
	}
	possible := true
	if version == 1 {
		l.inherited = inherited{l.lastSlot(), l.maxValue}
		if h.flags&wiping == 0 {
			h.unformattedSlot = l.lastSlot() + 1
		}
		h.flags &^= wiping
	} else {
		l.inherited = inherited{Slot(le.Uint32(b[48:])), int(le.Uint32(b[52:]))}
		h.unformattedSlot, h.unformattedCell = Slot(le.Uint32(b[56:])), cell(le.Uint32(b[60:]))
		h.lastUse.identity, h.lastUse.failedBoot = le.Uint64(b[64:]), le.Uint64(b[72:])
		for b = b[headerSize:]; len(b) > 0 && possible; b = b[extentSize:] {
			at, slots, cells := int64(le.Uint32(b))*blockSize, int(le.Uint32(b[4:])), int(le.Uint32(b[8:]))
			possible = at >= l.size() && l.capacity()+slots <= MaxRegisters && l.cells()+cells <= maxCells && len(l.extents) < maxExtents
			l.add(at, slots, cells)
		}
	}
	if !possible || l.registers < 1 || int(l.lastSlot()) > l.capacity() || l.capacity() > MaxRegisters || h.flags&^knownFlags != 0 ||
		l.maxValue < 1 || max(l.maxValue, l.inherited.maxValue) > paxos.MaxStoredValue ||
		h.unformattedSlot > l.lastSlot()+1 || int(h.unformattedCell) > l.cells() {
		return h, l, unusable("has a header with impossible values")
	}
	return h, l, nil
}

// witness notes the events since the last start that may have undone durable writes.
func (h *header) witness(t Traits) {
	if h.volatileBoot != 0 && h.volatileBoot != t.Boot {
		h.flags |= rebootedVolatile
	}
	h.volatileBoot = 0
	if t.Durability == Volatile {
		h.volatileBoot = t.Boot
	}
	h.witnessShutdowns(t)
}

// Distrust says why none of the registers can be trusted, or is empty. Only Reset clears it.
func (s *Store) Distrust() string {
	switch {
	case s.header.flags&rebootedVolatile != 0:
		return "the host rebooted after the data file was used with --durability volatile"
	case s.header.flags&dirtyShutdown != 0:
		return "an NVDIMM's dirty-shutdown count rose, or its flush failed, while the data file was open, so flushed data may be lost"
	case s.header.flags&failedSave != 0:
		return "an NVDIMM failed to save or restore its contents"
	case s.header.flags&lostBatch != 0:
		return "the disk has lost writes that it had acknowledged"
	}
	return ""
}

// commitHeader makes all that was stored durable before the header, and that before all that follows.
// The part has the header's lock, or runs alone.
func (s *Store) commitHeader() {
	s.barrier()
	s.batch.header = true
	s.commit()
}
