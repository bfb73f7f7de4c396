package pmem

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const headerSize = 48

type headerFlags uint64

const (
	// wiping says that the slots mean nothing, and that Open must finish freeing them.
	wiping headerFlags = 1 << iota
	wasReset
	rebootedVolatile
	dirtyShutdown

	knownFlags = wiping | wasReset | rebootedVolatile | dirtyShutdown
)

type header struct {
	registers, maxValue uint32
	flags               headerFlags
	seed, floor         uint64
	// volatileBoot is the boot in which the file was opened as Volatile, or zero.
	volatileBoot  uint64
	shutdownStamp uint64
}

func (h *header) layout() layout { return layout{int(h.registers), int(h.maxValue)} }

func (h *header) encode(m *mirror) {
	var b [headerSize]byte
	le.PutUint32(b[0:], h.registers)
	le.PutUint32(b[4:], h.maxValue)
	le.PutUint64(b[8:], uint64(h.flags))
	le.PutUint64(b[16:], h.seed)
	le.PutUint64(b[24:], h.floor)
	le.PutUint64(b[32:], h.volatileBoot)
	le.PutUint64(b[40:], h.shutdownStamp)
	m.set(b[:])
}

func decodeHeader(m *mirror) (header, error) {
	if version := le.Uint32(m.bytes[versionAt:]); version != FormatVersion {
		return header{}, fmt.Errorf("has format version %d, and this rmwpaxos reads version %d; run the release that wrote it, or a later one", version, FormatVersion)
	}
	b := m.payload()
	if len(b) != headerSize {
		return header{}, unusable("has a header of %d bytes", len(b))
	}
	h := header{
		registers: le.Uint32(b), maxValue: le.Uint32(b[4:]), flags: headerFlags(le.Uint64(b[8:])),
		seed: le.Uint64(b[16:]), floor: le.Uint64(b[24:]),
		volatileBoot: le.Uint64(b[32:]), shutdownStamp: le.Uint64(b[40:]),
	}
	if h.registers < 1 || h.registers > MaxRegisters || h.maxValue < 1 || h.maxValue > paxos.MaxStoredValue || h.flags&^knownFlags != 0 {
		return header{}, unusable("has a header with impossible values")
	}
	return h, nil
}

// witness notes the events since the last start that may have undone durable writes.
func (h *header) witness(t Traits) {
	if h.volatileBoot != 0 && h.volatileBoot != t.Boot {
		h.flags |= rebootedVolatile
	}
	if h.shutdownStamp != 0 && t.ShutdownStamp > h.shutdownStamp {
		h.flags |= dirtyShutdown
	}
	h.volatileBoot = 0
	if t.Durability == Volatile {
		h.volatileBoot = t.Boot
	}
	if t.ShutdownStamp != 0 {
		h.shutdownStamp = t.ShutdownStamp
	}
}

// Distrust says why none of the registers can be trusted, or is empty. Only Reset clears it.
func (s *Store) Distrust() string {
	switch {
	case s.header.flags&rebootedVolatile != 0:
		return "the host rebooted after the data file was used with --durability volatile"
	case s.header.flags&dirtyShutdown != 0:
		return "an NVDIMM's dirty-shutdown count rose, so flushed data may be lost"
	}
	return ""
}

// Floor is the round number that every key without a slot has promised.
func (s *Store) Floor() uint64 { return s.header.floor }

// RaiseFloor lifts the floor to n, if it is lower.
func (s *Store) RaiseFloor(n uint64) {
	if n > s.header.floor {
		s.header.floor, s.headerMirror.dirty = n, true
	}
}

func (s *Store) persistHeader() error {
	s.headerMirror.dirty = true
	return s.Persist()
}
