// Package wire turns messages into bytes and back. Package link wraps them in
// datagrams, which carry the version. Decoded messages alias the bytes given.
package wire

import (
	"encoding/binary"
	"errors"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// ErrMalformed is returned for bytes that no encoder here produces.
var ErrMalformed = errors.New("malformed message")

// KindOf tells which decoder a message needs.
func KindOf(msg []byte) paxos.Kind {
	if len(msg) == 0 {
		return 0
	}
	return paxos.Kind(msg[0])
}

// writer appends fields: random ids as 8 little-endian bytes, other numbers as varints.
type writer []byte

func (w writer) kind(k paxos.Kind) writer { return append(w, byte(k)) }
func (w writer) id(v uint64) writer       { return binary.LittleEndian.AppendUint64(w, v) }
func (w writer) number(v uint64) writer   { return binary.AppendUvarint(w, v) }
func (w writer) bytes(b []byte) writer    { return append(w.number(uint64(len(b))), b...) }
func (w writer) text(s string) writer     { return append(w.number(uint64(len(s))), s...) }

func (w writer) flag(v bool) writer {
	if v {
		return append(w, 1)
	}
	return append(w, 0)
}

// reader consumes fields. After a failure it returns zeros, and end reports it.
type reader struct {
	msg []byte
	// at is cheaper to move than a slice, whose every store checks for the garbage collector.
	at     int
	failed bool
}

func (r *reader) left() int { return len(r.msg) - r.at }

func (r *reader) fail() { r.at, r.failed = len(r.msg), true }

func (r *reader) end() error {
	if r.failed || r.left() > 0 {
		return ErrMalformed
	}
	return nil
}

func (r *reader) kind(first, last paxos.Kind) paxos.Kind {
	k := paxos.Kind(r.upTo(uint64(last)))
	if k < first {
		r.fail()
	}
	return k
}

func (r *reader) id() uint64 {
	if r.left() < 8 {
		r.fail()
		return 0
	}
	r.at += 8
	return binary.LittleEndian.Uint64(r.msg[r.at-8:])
}

// maxNumber leaves room to add to any number received without overflow.
const maxNumber = 1<<63 - 1

func (r *reader) number() uint64 { return r.upTo(maxNumber) }

func (r *reader) upTo(limit uint64) uint64 {
	if at := r.at; at < len(r.msg) && uint64(r.msg[at]) <= min(limit, 0x7f) {
		r.at++
		return uint64(r.msg[at])
	}
	v, size := binary.Uvarint(r.msg[r.at:])
	if size <= 0 || v > limit {
		r.fail()
		return 0
	}
	r.at += size
	return v
}

func (r *reader) flag() bool { return r.upTo(1) == 1 }

func (r *reader) bytes(limit int) []byte {
	size := int(r.upTo(uint64(limit)))
	if size > r.left() {
		r.fail()
		return nil
	}
	r.at += size
	return r.msg[r.at-size : r.at : r.at]
}
