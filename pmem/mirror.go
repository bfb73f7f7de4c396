package pmem

import (
	"bytes"
	"fmt"

	"github.com/zeebo/xxh3"
)

// A copy starts with a magic word, a checksum of all that follows it, the
// format version and the payload's length. Every version keeps this envelope.
const (
	sumAt        = 8
	versionAt    = 16
	lengthAt     = 20
	envelopeSize = 24

	headerMagic = "RMWPAXOS"
	recordMagic = "RMWPXREC"
	ringMagic   = "RMWPRING"
)

// mirror is a payload that is kept twice. The first copy is written first, so
// the first valid one is never older than what Persist acknowledged.
type mirror struct {
	magic string
	part  part
	// at is the first copy, and gap the distance to the second.
	at, gap int64
	limit   int
	// bytes is what both copies hold, or will hold if dirty.
	bytes []byte
	dirty bool
}

func (m *mirror) copyAt(side int) int64 { return m.at + int64(side)*m.gap }

func (m *mirror) payload() []byte { return m.bytes[envelopeSize:] }

func (m *mirror) set(payload []byte) {
	var envelope [envelopeSize]byte
	copy(envelope[:], m.magic)
	le.PutUint32(envelope[versionAt:], FormatVersion)
	le.PutUint32(envelope[lengthAt:], uint32(len(payload)))
	m.bytes = append(append(m.bytes[:0], envelope[:]...), payload...)
	le.PutUint64(m.bytes[sumAt:], xxh3.Hash(m.bytes[versionAt:]))
	m.dirty = true
}

func (s *Store) storeCopy(m *mirror, side int) {
	if m.dirty {
		s.store(m.copyAt(side), m.bytes)
		m.dirty = side == 0
	}
}

// loadScratch returns nil for bytes that cannot be read.
func (s *Store) loadScratch(off int64, n int) []byte {
	if cap(s.scratch) < n {
		s.scratch = make([]byte, n)
	}
	if s.memory.Load(s.scratch[:n], off) != nil {
		return nil
	}
	return s.scratch[:n]
}

// loadCopy returns nil for a copy that is torn or damaged.
func (s *Store) loadCopy(m *mirror, side int) []byte {
	b := s.loadScratch(m.copyAt(side), envelopeSize)
	if !bytes.HasPrefix(b, []byte(m.magic)) || int(le.Uint32(b[lengthAt:])) > m.limit {
		return nil
	}
	b = s.loadScratch(m.copyAt(side), envelopeSize+int(le.Uint32(b[lengthAt:])))
	if b == nil || le.Uint64(b[sumAt:]) != xxh3.Hash(b[versionAt:]) {
		return nil
	}
	return b
}

func (s *Store) loadMirror(m *mirror) bool {
	for side := range 2 {
		if b := s.loadCopy(m, side); b != nil {
			m.bytes = bytes.Clone(b)
			// A killed process may have left either copy unflushed.
			s.willFlush(Span{m.copyAt(0), int64(len(b))})
			s.willFlush(Span{m.copyAt(1), int64(len(b))})
			return true
		}
	}
	return false
}

// mendMirror rewrites the copies that differ from what was loaded or last persisted.
func (s *Store) mendMirror(m *mirror) {
	for side := 0; side < 2 && !m.dirty && m.bytes != nil; side++ {
		b := s.loadCopy(m, side)
		if b == nil {
			s.note(m.part, 0, m.copyAt(side))
		}
		if !bytes.Equal(b, m.bytes) && !s.readOnly {
			s.store(m.copyAt(side), m.bytes)
			s.barrier()
			s.batch.mends = true
			s.handOver()
		}
	}
}

func (s *Store) mendMirrors() {
	s.headerWriter.mendMirror(&s.headerMirror)
	s.mendMirror(&s.recordMirror)
	s.mendMirror(&s.ringMirror)
}

// Record is what SetRecord was last given. It is valid until the next
// SetRecord, and must not be changed.
func (s *Store) Record() []byte { return s.recordMirror.payload() }

// SetRecord replaces the record, atomically. One longer than MaxRecord makes Persist fail.
func (s *Store) SetRecord(b []byte) {
	if len(b) > MaxRecord {
		s.fail(fmt.Errorf("a record of %d bytes exceeds the limit of %d", len(b), MaxRecord))
		return
	}
	s.recordMirror.set(b)
}
