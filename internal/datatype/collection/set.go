package collection

import (
	"bytes"
	"iter"
)

// Set holds distinct members in byte order. The zero value is empty.
type Set struct {
	data []byte
	size int
}

// ParseSet validates data. No bytes are the empty set.
func ParseSet(data []byte) (Set, error) {
	s := Set{data: data}
	var previous []byte
	for len(data) > 0 {
		member, rest, ok := cutItem(data)
		if !ok || s.size > 0 && bytes.Compare(previous, member) >= 0 {
			return Set{}, ErrMalformed
		}
		previous, data = member, rest
		s.size++
	}
	return s, nil
}

// Len counts the members.
func (s Set) Len() int { return s.size }

// All yields the members in order, each with its position.
func (s Set) All() iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		rest := s.data
		for at := range s.size {
			var member []byte
			if member, rest, _ = cutItem(rest); !yield(at, member) {
				return
			}
		}
	}
}

// Contains reports whether member is in the set.
func (s Set) Contains(member []byte) bool {
	for _, have := range s.All() {
		if order := bytes.Compare(have, member); order >= 0 {
			return order == 0
		}
	}
	return false
}

// ContainsEach appends to dst, for each of members, whether it is in the set.
func (s Set) ContainsEach(dst []bool, members ...[]byte) []bool {
	base := len(dst)
	for range members {
		dst = append(dst, false)
	}
	index := sortedIndex(new(indexRoom), members, 1)
	for _, have := range s.All() {
		for _, at := range matches(index, members, have) {
			dst[base+at] = true
		}
	}
	return dst
}

// AppendWith appends the set with members added, and counts those that are new.
func (s Set) AppendWith(dst []byte, members ...[]byte) (data []byte, added int) {
	index := sortedIndex(new(indexRoom), members, 1)
	rest := s.data
	for i, at := range index {
		member := members[at]
		if i > 0 && bytes.Equal(member, members[index[i-1]]) {
			continue
		}
		before, after, found := splitAt(rest, member)
		dst, rest = append(dst, before...), after
		if !found {
			dst = appendItem(dst, member)
			added++
		}
	}
	return append(dst, rest...), added
}

// splitAt cuts sorted items before the first that is not below member.
func splitAt(items, member []byte) (before, after []byte, found bool) {
	for after = items; len(after) > 0; {
		have, rest, _ := cutItem(after)
		if order := bytes.Compare(have, member); order >= 0 {
			found = order == 0
			break
		}
		after = rest
	}
	return items[:len(items)-len(after)], after, found
}

// AppendWithout appends the set with members removed, and counts those that were there.
func (s Set) AppendWithout(dst []byte, members ...[]byte) (data []byte, removed int) {
	index := sortedIndex(new(indexRoom), members, 1)
	for _, have := range s.All() {
		if len(matches(index, members, have)) > 0 {
			removed++
		} else {
			dst = appendItem(dst, have)
		}
	}
	return dst, removed
}
