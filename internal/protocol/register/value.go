package register

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/klauspost/compress/s2"
)

// MaxValue bounds a value before compression.
const MaxValue = 1 << 20

// Kind is a value's type. The numbers are part of the file format.
type Kind uint8

// The kinds. The layout of Data in all but a String belongs to package collection.
const (
	Absent Kind = iota
	String
	Set
	Hash
	List
	SortedSet

	lastKind = SortedSet
)

// Value is a register's content.
type Value struct {
	Kind Kind
	// Deadline is when the value expires, in Unix milliseconds. Zero is never.
	Deadline int64
	Data     []byte

	// Receipts are the remembered results of requests with client-chosen ids.
	// They outlive the value, until ReceiptsUntil, and count towards its size.
	// An Op that returns nil Receipts keeps those that are there.
	Receipts      []byte
	ReceiptsUntil int64
}

// The first stored byte holds the kind and these flags.
const (
	kindMask       = 0x0f
	flagDeadline   = 0x10
	flagReceipts   = 0x20
	flagCompressed = 0x40

	receiptsHeader = 8 + 4
	// Below this size the time to compress outweighs the bytes saved.
	compressFrom = 256
)

var errMalformed = errors.New("the stored value is malformed or from a newer release, and was left as it is; upgrade this replica or client")

// Due is when a stored value next needs a write to drop what has expired, or zero if never.
func Due(stored []byte) int64 {
	if len(stored) == 0 || stored[0]&(flagDeadline|flagReceipts) == 0 {
		return 0
	}
	v, _, err := split(stored)
	switch {
	case err != nil:
		return 0
	case v.Deadline != 0:
		return v.Deadline
	case v.Kind == Absent:
		return v.ReceiptsUntil
	}
	return 0
}

// split reads the envelope and leaves Data as it is stored.
func split(stored []byte) (v Value, compressed bool, err error) {
	if len(stored) == 0 {
		return Value{}, false, nil
	}
	head, rest := stored[0], stored[1:]
	v.Kind = Kind(head & kindMask)
	if v.Kind > Hash || head&^(kindMask|flagDeadline|flagReceipts|flagCompressed) != 0 {
		return Value{}, false, errMalformed
	}
	if head&flagDeadline != 0 {
		if len(rest) < 8 {
			return Value{}, false, errMalformed
		}
		v.Deadline, rest = int64(binary.LittleEndian.Uint64(rest)), rest[8:]
	}
	if head&flagReceipts != 0 {
		if len(rest) < receiptsHeader {
			return Value{}, false, errMalformed
		}
		v.ReceiptsUntil = int64(binary.LittleEndian.Uint64(rest))
		size := uint64(binary.LittleEndian.Uint32(rest[8:]))
		if rest = rest[receiptsHeader:]; size > uint64(len(rest)) {
			return Value{}, false, errMalformed
		}
		v.Receipts, rest = rest[:size:size], rest[size:]
	}
	if v.Kind != Absent {
		v.Data = rest[:len(rest):len(rest)]
	}
	return v, head&flagCompressed != 0, nil
}

// Codec turns values into stored bytes and back. It reuses its buffers, so a
// decoded value is good until the next Decode.
type Codec struct {
	unpacked, packed, disguised []byte
}

// Decode reads stored bytes. The result may alias them.
func (c *Codec) Decode(stored []byte) (Value, error) {
	v, compressed, err := split(stored)
	if compressed {
		if v.Data, err = c.unpack(v.Data); err != nil {
			return Value{}, err
		}
	}
	if v.Kind == Hash {
		v.reveal()
	}
	return v, err
}

func (c *Codec) unpack(packed []byte) ([]byte, error) {
	if size, err := s2.DecodedLen(packed); err != nil || size > MaxValue {
		return nil, errMalformed
	}
	data, err := s2.Decode(c.unpacked[:cap(c.unpacked)], packed)
	if err != nil {
		return nil, errMalformed
	}
	c.unpacked = data
	return data[:len(data):len(data)], nil
}

// Append adds the stored form of v to dst. That of a plain absent value is empty.
func (c *Codec) Append(dst []byte, v Value) []byte {
	if v.Kind == Absent && len(v.Receipts) == 0 {
		return dst
	}
	if v.Kind > Hash {
		v = c.disguise(v)
	}
	data, compressed := c.pack(v.Data)
	at := len(dst)
	dst = append(dst, byte(v.Kind))
	if compressed {
		dst[at] |= flagCompressed
	}
	if v.Deadline != 0 {
		dst[at] |= flagDeadline
		dst = binary.LittleEndian.AppendUint64(dst, uint64(v.Deadline))
	}
	if len(v.Receipts) > 0 {
		dst[at] |= flagReceipts
		dst = binary.LittleEndian.AppendUint64(dst, uint64(v.ReceiptsUntil))
		dst = binary.LittleEndian.AppendUint32(dst, uint32(len(v.Receipts)))
		dst = append(dst, v.Receipts...)
	}
	return append(dst, data...)
}

// Check returns ErrTooLarge, with the cause, unless v can be stored within limit.
func (c *Codec) Check(v Value, limit int) error {
	if v.Kind > Hash {
		v = c.disguise(v)
	}
	receipts := 0
	if len(v.Receipts) > 0 {
		receipts = receiptsHeader + len(v.Receipts)
	}
	if len(v.Data)+receipts <= limit {
		return nil
	}
	if len(v.Data) > MaxValue {
		return fmt.Errorf("value %w: %d bytes, and the limit before compression is %d whatever --max-value is",
			ErrTooLarge, len(v.Data), MaxValue)
	}
	if data, _ := c.pack(v.Data); len(data)+receipts > limit {
		return fmt.Errorf("value %w: %d bytes as stored, and the limit is %d (--max-value)",
			ErrTooLarge, len(data)+receipts, limit)
	}
	return nil
}

func (c *Codec) pack(data []byte) (stored []byte, compressed bool) {
	if len(data) < compressFrom {
		return data, false
	}
	c.packed = s2.Encode(c.packed[:cap(c.packed)], data)
	if len(c.packed) > len(data)-len(data)/16 {
		return data, false
	}
	return c.packed, true
}
