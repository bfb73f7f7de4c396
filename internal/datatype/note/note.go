// Package note keeps short-lived bytes beside a key's value. A note is stored as one of
// the value's receipts, since every release keeps those through each write and deletion,
// until their time is up. docs/formats/value.md specifies the bytes.
package note

import (
	"encoding/binary"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Name stands in the place of a receipt's hashes.
type Name string

// The notes.
const (
	// Queue has the waiters of a lock.
	Queue Name = "\x00rmw.queue\x00\x00"
	// Watched is empty, and keeps an absent key's version.
	Watched Name = "\x00rmw.watch\x00\x00"
)

const (
	receiptsVersion = 1
	nameSize        = 12
	headSize        = nameSize + 4
	// Overhead is the most that a note of up to 16 KiB adds to a stored value, besides its text and the receipts' version.
	Overhead = 12 + headSize + 2
)

// Framing is what a note of the given size takes among the receipts, besides its text.
func Framing(size int) int {
	var room [binary.MaxVarintLen64]byte
	return headSize + binary.PutUvarint(room[:], uint64(size))
}

type receipt struct {
	name, text []byte
	until      int64
}

func cut(data []byte) (r receipt, rest []byte, ok bool) {
	if len(data) <= headSize {
		return r, nil, false
	}
	size, n := binary.Uvarint(data[headSize:])
	if n <= 0 || size > uint64(len(data)-headSize-n) {
		return r, nil, false
	}
	rest = data[headSize+n:]
	return receipt{data[:nameSize], rest[:size], int64(binary.LittleEndian.Uint32(data[nameSize:])) * 1000}, rest[size:], true
}

func (r receipt) append(dst []byte) []byte {
	dst = binary.LittleEndian.AppendUint32(append(dst, r.name...), uint32(r.until/1000))
	return append(binary.AppendUvarint(dst, uint64(len(r.text))), r.text...)
}

// Find returns a note's text, and the time until which it is kept. That is zero if there is none.
func Find(v register.Value, name Name) (text []byte, until int64) {
	if len(v.Receipts) == 0 || v.Receipts[0] != receiptsVersion {
		return nil, 0
	}
	for r, rest, ok := cut(v.Receipts[1:]); ok; r, rest, ok = cut(rest) {
		if string(r.name) == string(name) {
			return r.text, r.until
		}
	}
	return nil, 0
}

// Put returns v with a note that lasts at least until the given time, or without it if that is zero.
// It builds the receipts in buf[:0], and drops those whose time is up. Receipts
// that it cannot read stay as they are, and it then reports false.
func Put(buf []byte, v register.Value, now register.Time, name Name, text []byte, until int64) (_ register.Value, ok bool) {
	var rest []byte
	if len(v.Receipts) > 0 {
		if rest = v.Receipts[1:]; v.Receipts[0] != receiptsVersion {
			return v, false
		}
	}
	buf = append(buf[:0], receiptsVersion)
	var latest int64
	for len(rest) > 0 {
		var r receipt
		if r, rest, ok = cut(rest); !ok {
			return v, false
		}
		if string(r.name) != string(name) && r.until >= now.Earliest() {
			buf, latest = r.append(buf), max(latest, r.until)
		}
	}
	if until != 0 {
		r := receipt{[]byte(name), text, (until + 999) / 1000 * 1000}
		buf, latest = r.append(buf), max(latest, r.until)
	}
	if v.Receipts, v.ReceiptsUntil = buf, latest; len(buf) == 1 {
		// Empty and not nil, which would keep the old ones.
		v.Receipts = buf[:0]
	}
	return v, true
}
