package collection

import (
	"bytes"
	"iter"
	"slices"
)

// List holds elements in the order given. The zero value is empty.
type List struct {
	data []byte
	size int
}

// ParseList validates data. No bytes are the empty list.
func ParseList(data []byte) (List, error) {
	l := List{data: data}
	for ; len(data) > 0; l.size++ {
		var ok bool
		if _, data, ok = cutItem(data); !ok {
			return List{}, ErrMalformed
		}
	}
	return l, nil
}

// Len counts the elements.
func (l List) Len() int { return l.size }

// All yields the elements from the first, each with its position.
func (l List) All() iter.Seq2[int, []byte] { return Set(l).All() }

// Backward is All from the last.
func (l List) Backward() iter.Seq2[int, []byte] {
	elements := make([][]byte, l.size)
	for at, element := range l.All() {
		elements[at] = element
	}
	return slices.Backward(elements)
}

// At returns the element at a position below Len.
func (l List) At(position int) []byte {
	element, _, _ := cutItem(l.data[l.offset(position):])
	return element
}

// Slice is the elements at the positions [from, to).
func (l List) Slice(from, to int) List {
	return List{data: l.data[l.offset(from):l.offset(to)], size: to - from}
}

func (l List) offset(position int) int {
	if position == l.size {
		return len(l.data)
	}
	rest := l.data
	for range position {
		_, rest, _ = cutItem(rest)
	}
	return len(l.data) - len(rest)
}

// Append appends the list as it is. Lists and elements that are appended in turn make one list.
func (l List) Append(dst []byte) []byte { return append(dst, l.data...) }

// AppendElement appends a list of one element.
func AppendElement(dst, element []byte) []byte { return appendItem(dst, element) }

// AppendSpliced appends the list with elements in place of those at [from, to).
func (l List) AppendSpliced(dst []byte, from, to int, elements ...[]byte) []byte {
	dst = append(dst, l.data[:l.offset(from)]...)
	for _, element := range elements {
		dst = appendItem(dst, element)
	}
	return append(dst, l.data[l.offset(to):]...)
}

// Count counts the elements that equal element.
func (l List) Count(element []byte) (count int) {
	for _, have := range l.All() {
		if bytes.Equal(have, element) {
			count++
		}
	}
	return count
}

// AppendWithout appends the list without some of the elements that equal element:
// counting those from zero, the ones in [from, to).
func (l List) AppendWithout(dst, element []byte, from, to int) []byte {
	seen := 0
	for _, have := range l.All() {
		if bytes.Equal(have, element) {
			if seen++; from < seen && seen <= to {
				continue
			}
		}
		dst = appendItem(dst, have)
	}
	return dst
}
