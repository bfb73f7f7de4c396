package collection

import (
	"bytes"
	"iter"
)

// Hash maps fields to values, in the order in which the fields were added, as a
// small Redis hash does. The zero value is empty.
type Hash struct {
	data []byte
	size int
}

// ParseHash validates the framing of data. No bytes are the empty hash.
func ParseHash(data []byte) (Hash, error) {
	items := 0
	for rest := data; len(rest) > 0; items++ {
		var ok bool
		if _, rest, ok = cutItem(rest); !ok {
			return Hash{}, ErrMalformed
		}
	}
	if items%2 != 0 {
		return Hash{}, ErrMalformed
	}
	return Hash{data: data, size: items / 2}, nil
}

// Len counts the fields.
func (h Hash) Len() int { return h.size }

// All yields each field with its value.
func (h Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) {
		rest := h.data
		for range h.size {
			var field, value []byte
			field, rest, _ = cutItem(rest)
			if value, rest, _ = cutItem(rest); !yield(field, value) {
				return
			}
		}
	}
}

// Get returns the value of field.
func (h Hash) Get(field []byte) (value []byte, found bool) {
	for have, value := range h.All() {
		if bytes.Equal(have, field) {
			return value, true
		}
	}
	return nil, false
}

// GetEach appends to dst the value of each of fields. Only a missing one is nil.
func (h Hash) GetEach(dst [][]byte, fields ...[]byte) [][]byte {
	base := len(dst)
	for range fields {
		dst = append(dst, nil)
	}
	index := sortedIndex(new(indexRoom), fields, 1)
	for have, value := range h.All() {
		for _, at := range matches(index, fields, have) {
			dst[base+at] = value
		}
	}
	return dst
}

// AppendWith appends the hash with pairs (field, value, field, value…) set, and
// counts the new fields. Of a field given twice, the last value counts.
func (h Hash) AppendWith(dst []byte, pairs ...[]byte) (data []byte, added int) {
	index := sortedIndex(new(indexRoom), pairs, 2)
	var room [len(indexRoom{})]bool
	written := room[:]
	if len(index) > len(room) {
		written = make([]bool, len(index))
	}
	// newest returns the last value given for field, or else the fallback.
	newest := func(field, fallback []byte) []byte {
		for _, at := range matches(index, pairs, field) {
			written[at/2], fallback = true, pairs[at+1]
		}
		return fallback
	}
	for field, value := range h.All() {
		dst = appendItem(appendItem(dst, field), newest(field, value))
	}
	for pair := range index {
		if field := pairs[2*pair]; !written[pair] {
			dst = appendItem(appendItem(dst, field), newest(field, nil))
			added++
		}
	}
	return dst, added
}

// AppendWithout appends the hash with fields removed, and counts those that were there.
func (h Hash) AppendWithout(dst []byte, fields ...[]byte) (data []byte, removed int) {
	index := sortedIndex(new(indexRoom), fields, 1)
	for field, value := range h.All() {
		if len(matches(index, fields, field)) > 0 {
			removed++
		} else {
			dst = appendItem(appendItem(dst, field), value)
		}
	}
	return dst, removed
}
