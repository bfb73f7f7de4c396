package command

import (
	"math/bits"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Bits count from the highest of a string's first byte. Those beyond its end are zero.

const (
	errBitOffset Refusal = "ERR bit offset is not an integer or out of range"
	// bitOffsets is how many Redis allows. A value has room for fewer.
	bitOffsets = 1 << 32
)

// parseBitOffset reads an offset in units of so many bits.
func parseBitOffset(arg []byte, unit int) (int64, error) {
	offset, ok := ParseInt(arg)
	if !ok || offset < 0 || offset >= bitOffsets || offset*int64(unit) >= bitOffsets {
		return 0, errBitOffset
	}
	return offset * int64(unit), nil
}

func readBits(data []byte, offset int64, width int) (n uint64) {
	for at := offset; at < offset+int64(width); at++ {
		if n <<= 1; at/8 < int64(len(data)) {
			n |= uint64(data[at/8] >> (7 - at%8) & 1)
		}
	}
	return n
}

func writeBits(data []byte, offset int64, width int, n uint64) {
	for at := offset + int64(width) - 1; at >= offset; at, n = at-1, n>>1 {
		shift := 7 - at%8
		data[at/8] = data[at/8]&^(1<<shift) | byte(n&1)<<shift
	}
}

// padded copies the string to buffer, with zeros up to size bytes. It gives the job up if that is too many.
func (j *Job) padded(size uint64) (data []byte, ok bool) {
	if size > register.MaxValue {
		j.tooLarge(size)
		return nil, false
	}
	data = append(j.buffer(), j.value.Data...)
	return append(data, make([]byte, max(int(size)-len(data), 0))...), true
}

func getBit(j *Job, args [][]byte) error {
	offset, err := parseBitOffset(args[2], 1)
	if err != nil {
		return err
	}
	if err = j.expect(register.String); err == nil {
		j.Out.Int(int64(readBits(j.value.Data, offset, 1)))
	}
	return err
}

func setBit(j *Job, args [][]byte) error {
	offset, err := parseBitOffset(args[2], 1)
	if err != nil {
		return err
	}
	bit, ok := ParseInt(args[3])
	if !ok || bit&^1 != 0 {
		return Refusal("ERR bit is not an integer or out of range")
	}
	if err := j.expect(register.String); err != nil {
		return err
	}
	old := int64(readBits(j.value.Data, offset, 1))
	if j.Out.Int(old); old == bit && offset/8 < int64(len(j.value.Data)) {
		return nil
	}
	if data, ok := j.padded(uint64(offset/8 + 1)); ok {
		writeBits(data, offset, 1, uint64(bit))
		j.store(register.String, data)
	}
	return nil
}

// parseBitUnit reads BYTE or BIT, if there is an argument, and returns its bits.
func parseBitUnit(args [][]byte) (int, error) {
	switch {
	case len(args) == 0 || Is(args[0], "byte"):
		return 8, nil
	case Is(args[0], "bit"):
		return 1, nil
	}
	return 0, ErrSyntax
}

// bitsOf is the bits that x names in data. Unlike in a list, a stop before the start of the data is its first unit.
func (x indexes) bitsOf(data []byte, unit int) span {
	size := 8 * len(data) / unit
	x.stop = max(x.stop, -int64(size))
	s := x.within(size, front)
	return span{s.from * unit, s.to * unit}
}

// mask has the bits of the byte at a position that are in s.
func (s span) mask(at int) byte {
	return byte(0xff>>max(s.from-8*at, 0)) &^ byte(0xff>>min(s.to-8*at, 8))
}

func bitCount(j *Job, args [][]byte) error {
	err := j.expect(register.String)
	s := span{0, 8 * len(j.value.Data)}
	if err == nil && j.exists() && len(args) > 2 {
		s, err = parseCountedBits(j.value.Data, args[2:])
	}
	if err != nil {
		return err
	}
	count := 0
	for at := s.from / 8; 8*at < s.to; at++ {
		count += bits.OnesCount8(j.value.Data[at] & s.mask(at))
	}
	j.Out.Int(int64(count))
	return nil
}

func parseCountedBits(data []byte, args [][]byte) (span, error) {
	if len(args) < 2 || len(args) > 3 {
		return span{}, ErrSyntax
	}
	x, err := parseIndexes(args[0], args[1])
	if err != nil || x.stop < x.start && x.start < 0 {
		return span{}, err
	}
	unit, err := parseBitUnit(args[2:])
	if err != nil {
		return span{}, err
	}
	return x.bitsOf(data, unit), nil
}

func parseSearchedBits(data []byte, args [][]byte) (s span, err error) {
	x, unit, ok := indexes{0, -1}, 8, true
	if len(args) > 3 {
		return s, ErrSyntax
	}
	if len(args) > 0 {
		x.start, ok = ParseInt(args[0])
	}
	if ok && len(args) > 1 {
		if unit, err = parseBitUnit(args[2:]); err != nil {
			return s, err
		}
		x.stop, ok = ParseInt(args[1])
	}
	if !ok {
		return s, errNotInt
	}
	return x.bitsOf(data, unit), nil
}

func bitPos(j *Job, args [][]byte) error {
	bit, ok := ParseInt(args[2])
	switch {
	case !ok:
		return errNotInt
	case bit&^1 != 0:
		return Refusal("ERR The bit argument must be 1 or 0.")
	case !j.exists():
		j.Out.Int(-bit)
		return nil
	case j.value.Kind != register.String:
		return errWrongType
	}
	s, err := parseSearchedBits(j.value.Data, args[3:])
	if err != nil {
		return err
	}
	position, flip := -1, byte(bit-1)
	if stopGiven := len(args) > 4; bit == 0 && !stopGiven && s.len() > 0 {
		position = s.to
	}
	for at := s.from / 8; 8*at < s.to; at++ {
		if found := (j.value.Data[at] ^ flip) & s.mask(at); found != 0 {
			position = 8*at + bits.LeadingZeros8(found)
			break
		}
	}
	j.Out.Int(int64(position))
	return nil
}

// bitOp combines the one key with itself.
func bitOp(j *Job, args [][]byte) error {
	op, sources := args[1], len(args)-3
	not, xor := Is(op, "not"), Is(op, "xor")
	switch {
	case !not && !xor && !Is(op, "and") && !Is(op, "or"):
		return ErrSyntax
	case not && sources > 1:
		return Refusal("ERR BITOP NOT must be called with a single source key.")
	}
	if err := j.expect(register.String); err != nil {
		return err
	}
	data := append(j.buffer(), j.value.Data...)
	if xor && sources%2 == 0 {
		clear(data)
	}
	for i := 0; not && i < len(data); i++ {
		data[i] = ^data[i]
	}
	j.overwrite(register.String, data)
	j.Out.Int(int64(len(data)))
	return nil
}
