// Package collection owns the layout of sets, hashes, lists and sorted sets, and the pure
// operations on them. docs/formats/value.md specifies the bytes.
//
// Each of them is a read-only view of validated bytes, and what it returns
// aliases them. A change appends the new encoding to the caller's buffer, which
// must not overlap the view. An empty result is to be stored as an absent value.
//
// An operation with k arguments on n entries takes O((n+k) log k), and does not
// allocate for up to 64 arguments. Only going backward does.
package collection

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
)

// ErrMalformed reports bytes that this package did not write.
var ErrMalformed = errors.New("the stored collection is malformed or from a newer release, and was left as it is")

func appendItem(dst, item []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(item))), item...)
}

// cutItem splits off the first item. Its capacity is clipped, so appending to it is safe.
func cutItem(data []byte) (item, rest []byte, ok bool) {
	size, width := binary.Uvarint(data)
	padded := width > 1 && data[width-1] == 0
	if width <= 0 || padded || size > uint64(len(data)-width) {
		return nil, nil, false
	}
	end := width + int(size)
	return data[width:end:end], data[end:], true
}

// indexRoom keeps the index of a short argument list on the stack.
type indexRoom [64]int

// sortedIndex lists the positions 0, stride, 2*stride… of args in the order of
// their bytes, and equal ones by position. The arguments stay as they are.
func sortedIndex(room *indexRoom, args [][]byte, stride int) []int {
	index := room[:0]
	for at := 0; at+stride <= len(args); at += stride {
		index = append(index, at)
	}
	slices.SortFunc(index, func(a, b int) int {
		return cmp.Or(bytes.Compare(args[a], args[b]), a-b)
	})
	return index
}

// matches returns the part of index whose arguments equal name.
func matches(index []int, args [][]byte, name []byte) []int {
	from, found := slices.BinarySearchFunc(index, name, func(at int, name []byte) int {
		return bytes.Compare(args[at], name)
	})
	if !found {
		return nil
	}
	to := from + 1
	for to < len(index) && bytes.Equal(args[index[to]], name) {
		to++
	}
	return index[from:to]
}
