package pmem

import (
	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Head is a register without its value. A Voted.N of zero means that it holds only a promise.
type Head struct {
	Ack, Voted paxos.Round
	Version    uint64
	Cur, Prev  paxos.ReqID
	ValueLen   int
}

// A head sector holds the commit word, two promises, the key and two votes.
const (
	promisesAt  = wordSize
	promiseSize = 16
	keyAt       = promisesAt + 2*promiseSize
	voteSize    = 64 // without the value, or its checksum, which follows
	voteAlign   = 32
)

// commit is the word that says which promise and which vote of a slot count,
// and holds their checksum. What it does not select is never read, so a torn
// update is invisible, and a checksum that fails is always damage.
type commit uint64

const (
	isFree commit = 1 << iota
	isTaken
	hasPromise
	secondPromise
	hasVote
	secondVote
	inCells

	keyLenShift = 7
	sumShift    = 16
	selection   = 1<<sumShift - 1

	// spoiled is valid for no slot.
	spoiled commit = 0
)

func (c commit) has(flag commit) bool { return c&flag != 0 }
func (c commit) keyLen() int          { return int(c & selection >> keyLenShift) }

func (c commit) side(second commit) int {
	if c.has(second) {
		return 1
	}
	return 0
}

// beside makes c select the side of a pair that durable leaves unused.
func (c commit) beside(durable, present, second commit) commit {
	if durable&(present|second) == present {
		return c | present | second
	}
	return c&^second | present
}

func freeCommit(slot Slot) commit { return isFree | commit(slot)<<sumShift }

// image is a copy of those parts of a head sector that its commit word selects.
type image struct {
	slot   Slot
	commit commit
	bytes  [sectorSize]byte
}

func (m *image) key() []byte { return m.bytes[keyAt : keyAt+m.commit.keyLen()] }

func (m *image) promiseAt() int { return promisesAt + m.commit.side(secondPromise)*promiseSize }

func (m *image) promise() []byte { return m.bytes[m.promiseAt():][:promiseSize] }

// voteRoom is half of what the key leaves of the sector.
func (m *image) voteRoom() int { return (sectorSize - roundUp(keyAt+m.commit.keyLen(), voteAlign)) / 2 }

func (m *image) voteAt() int { return sectorSize - (2-m.commit.side(secondVote))*m.voteRoom() }

func (m *image) valueLen() int {
	if !m.commit.has(hasVote) {
		return 0
	}
	return int(le.Uint32(m.bytes[m.voteAt()+60:]))
}

// inline reports whether the value lies in the head sector. Otherwise its checksum does.
func (m *image) inline() bool { return m.holds(m.valueLen()) }

func (m *image) holds(valueLen int) bool { return valueLen <= m.voteRoom()-voteSize }

func (m *image) vote() []byte {
	switch {
	case m.inline():
		return m.bytes[m.voteAt():][:voteSize+m.valueLen()]
	case m.commit.has(inCells):
		return m.bytes[m.voteAt():][:voteSize+2*wordSize]
	}
	return m.bytes[m.voteAt():][:voteSize+wordSize]
}

// chain is the cells of the value, if it has any.
func (m *image) chain() chain {
	if !m.commit.has(inCells) || m.inline() {
		return chain{}
	}
	return chain{cell(le.Uint64(m.bytes[m.voteAt()+voteSize+wordSize:])), cellsFor(m.valueLen())}
}

// sealed is the commit word with the checksum of what it selects.
func (m *image) sealed() commit {
	selected := m.commit & selection
	sum := xxh3.HashSeed(m.key(), uint64(m.slot)<<sumShift|uint64(selected))
	if selected.has(hasPromise) {
		sum = xxh3.HashSeed(m.promise(), sum)
	}
	if selected.has(hasVote) {
		sum = xxh3.HashSeed(m.vote(), sum)
	}
	return selected | commit(sum)<<sumShift
}

func putRound(b []byte, r paxos.Round) {
	le.PutUint64(b, r.N)
	le.PutUint64(b[8:], uint64(r.By))
}

func roundOf(b []byte) paxos.Round {
	return paxos.Round{N: le.Uint64(b), By: paxos.ProposerID(le.Uint64(b[8:]))}
}

func (m *image) putVote(round paxos.Round, state *paxos.State, first cell) {
	b := m.bytes[m.voteAt():]
	putRound(b, round)
	le.PutUint64(b[16:], state.Version)
	le.PutUint64(b[24:], uint64(state.Cur.Proposer))
	le.PutUint64(b[32:], state.Cur.Seq)
	le.PutUint64(b[40:], uint64(state.Prev.Proposer))
	le.PutUint64(b[48:], state.Prev.Seq)
	le.PutUint16(b[56:], state.Cur.Lane)
	le.PutUint16(b[58:], state.Prev.Lane)
	le.PutUint32(b[60:], uint32(len(state.Value)))
	if m.inline() {
		copy(b[voteSize:], state.Value)
	} else {
		le.PutUint64(b[voteSize:], xxh3.Hash(state.Value))
		le.PutUint64(b[voteSize+wordSize:], uint64(first))
	}
}

func (m *image) head() (h Head) {
	if m.commit.has(hasVote) {
		b := m.bytes[m.voteAt():]
		h.Voted = roundOf(b)
		h.Ack = h.Voted.Next()
		h.Version = le.Uint64(b[16:])
		h.Cur = paxos.ReqID{Proposer: paxos.ProposerID(le.Uint64(b[24:])), Seq: le.Uint64(b[32:]), Lane: le.Uint16(b[56:])}
		h.Prev = paxos.ReqID{Proposer: paxos.ProposerID(le.Uint64(b[40:])), Seq: le.Uint64(b[48:]), Lane: le.Uint16(b[58:])}
		h.ValueLen = m.valueLen()
	}
	if m.commit.has(hasPromise) {
		h.Ack = roundOf(m.promise())
	}
	return h
}

// readHead fills s.image with the slot as the medium and the batch have it.
func (s *Store) readHead(slot Slot) Presence {
	m, at := &s.image, s.layout.headAt(slot)
	m.slot, s.imageValid = slot, false
	load := func(from, to int) bool {
		return from >= to || s.memory.Load(m.bytes[from:to], at+int64(from)) == nil
	}
	if !load(0, lineSize) {
		return Damaged
	}
	m.commit = commit(le.Uint64(m.bytes[:]))
	if c := s.pendingChange(slot); c != nil {
		m.commit = c.next
	} else if !s.settle(slot, at, m.commit) {
		return Damaged
	}
	if m.commit == freeCommit(slot) {
		return Missing
	}
	if !m.commit.has(isTaken) || m.commit.keyLen() > paxos.MaxKey || !load(lineSize, keyAt+m.commit.keyLen()) {
		return Damaged
	}
	if m.commit.has(hasVote) {
		// The first load brings the length, and with it most small values.
		from, first := m.voteAt(), voteSize+voteAlign
		if !load(from, from+first) || m.valueLen() > s.layout.valueLimit(slot) || !load(from+first, from+len(m.vote())) {
			return Damaged
		}
	}
	if m.sealed() != m.commit {
		return Damaged
	}
	s.imageValid = true
	return Present
}

func (c commit) seal() uint8 { return uint8(c>>sumShift%255) + 1 }

// settle makes a commit word durable before its first use. A killed process may
// have left it in the CPU's cache, and start-up is too short to flush them all.
//
// Later it reports whether the word is still the newest. A page that the kernel has failed
// to write back comes back from the disk in an older state, whose checksums are right.
func (s *Store) settle(slot Slot, at int64, found commit) bool {
	e := &s.index.slots[slot]
	if e.seal == 0 {
		if e.seal = found.seal(); s.durability != Page {
			s.single[0] = Span{at, wordSize}
			s.fail(s.medium.Persist(s.single[:]))
		}
	}
	return e.seal == found.seal()
}
