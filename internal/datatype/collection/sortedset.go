package collection

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"iter"
	"math"
	"slices"
)

const scoreSize = 8

// Scored is a member of a sorted set. NaN is no score, and stands for a member that is not there.
type Scored struct {
	Member []byte
	Score  float64
}

// Compare gives the order of a sorted set: by score, then by bytes.
func (s Scored) Compare(other Scored) int {
	if s.Score != other.Score {
		return cmp.Compare(s.Score, other.Score)
	}
	return bytes.Compare(s.Member, other.Member)
}

// Append appends a sorted set of one member. Those that are appended in order make one set.
func (s Scored) Append(dst []byte) []byte {
	if s.Score == 0 {
		s.Score = 0 // not -0
	}
	return appendItem(binary.LittleEndian.AppendUint64(dst, math.Float64bits(s.Score)), s.Member)
}

func cutScored(data []byte) (s Scored, rest []byte, ok bool) {
	if len(data) < scoreSize {
		return s, nil, false
	}
	s.Score = math.Float64frombits(binary.LittleEndian.Uint64(data))
	s.Member, rest, ok = cutItem(data[scoreSize:])
	return s, rest, ok
}

// SortedSet holds distinct members in the order of Scored.Compare. The zero value is empty.
type SortedSet struct {
	data []byte
	size int
}

// ParseSortedSet validates the framing and the order of data. No bytes are the empty set.
func ParseSortedSet(data []byte) (SortedSet, error) {
	z := SortedSet{data: data}
	var previous Scored
	for ; len(data) > 0; z.size++ {
		s, rest, ok := cutScored(data)
		if !ok || math.IsNaN(s.Score) || z.size > 0 && previous.Compare(s) >= 0 {
			return SortedSet{}, ErrMalformed
		}
		previous, data = s, rest
	}
	return z, nil
}

// Len counts the members.
func (z SortedSet) Len() int { return z.size }

// All yields the members from the lowest, each with its position.
func (z SortedSet) All() iter.Seq2[int, Scored] {
	return func(yield func(int, Scored) bool) {
		rest := z.data
		for at := range z.size {
			var s Scored
			if s, rest, _ = cutScored(rest); !yield(at, s) {
				return
			}
		}
	}
}

// Members lists what All yields.
func (z SortedSet) Members() []Scored {
	members := make([]Scored, z.size)
	for at, s := range z.All() {
		members[at] = s
	}
	return members
}

// Find returns the position and the score of member, or -1 and NaN.
func (z SortedSet) Find(member []byte) (position int, score float64) {
	for at, s := range z.All() {
		if bytes.Equal(s.Member, member) {
			return at, s.Score
		}
	}
	return -1, math.NaN()
}

// ScoreEach appends to dst the score of each of members.
func (z SortedSet) ScoreEach(dst []float64, members ...[]byte) []float64 {
	return z.scoreEach(dst, sortedIndex(new(indexRoom), members, 1), members)
}

func (z SortedSet) scoreEach(dst []float64, index []int, members [][]byte) []float64 {
	base := len(dst)
	for range members {
		dst = append(dst, math.NaN())
	}
	for _, s := range z.All() {
		for _, at := range matches(index, members, s.Member) {
			dst[base+at] = s.Score
		}
	}
	return dst
}

// Slice is the members at the positions [from, to).
func (z SortedSet) Slice(from, to int) SortedSet {
	return SortedSet{data: z.data[z.offset(from):z.offset(to)], size: to - from}
}

func (z SortedSet) offset(position int) int {
	if position == z.size {
		return len(z.data)
	}
	rest := z.data
	for range position {
		_, rest, _ = cutScored(rest)
	}
	return len(z.data) - len(rest)
}

// Append appends the set as it is.
func (z SortedSet) Append(dst []byte) []byte { return append(dst, z.data...) }

// AppendOutside appends the set without the members at [from, to).
func (z SortedSet) AppendOutside(dst []byte, from, to int) []byte {
	return append(append(dst, z.data[:z.offset(from)]...), z.data[z.offset(to):]...)
}

// AppendRescored appends the set with each of members at the score that rescore returns,
// given its place among members and its score so far. A member that is given twice is rescored twice, in order.
func (z SortedSet) AppendRescored(dst []byte, members [][]byte, rescore func(at int, old float64) float64) []byte {
	var scoreRoom [len(indexRoom{})]float64
	var room [2 * len(indexRoom{})]Scored
	index := sortedIndex(new(indexRoom), members, 1)
	// A move is two toggles: the old entry, which is there, goes, and the new one comes.
	scores, toggles := z.scoreEach(scoreRoom[:0], index, members), room[:0]
	for len(index) > 0 {
		member, old := members[index[0]], scores[index[0]]
		score := old
		for ; len(index) > 0 && bytes.Equal(members[index[0]], member); index = index[1:] {
			score = rescore(index[0], score)
		}
		if score != old {
			toggles = append(toggles, Scored{member, old}, Scored{member, score})
		}
	}
	toggles = slices.DeleteFunc(toggles, func(s Scored) bool { return math.IsNaN(s.Score) })
	slices.SortFunc(toggles, Scored.Compare)
	rest := z.data
	for _, s := range toggles {
		before, after, found := splitAround(rest, s)
		if dst, rest = append(dst, before...), after; !found {
			dst = s.Append(dst)
		}
	}
	return append(dst, rest...)
}

// splitAround cuts sorted entries into those below s and those above it.
func splitAround(entries []byte, s Scored) (before, after []byte, found bool) {
	for after = entries; len(after) > 0; {
		have, rest, _ := cutScored(after)
		order := have.Compare(s)
		if order == 0 {
			return entries[:len(entries)-len(after)], rest, true
		}
		if order > 0 {
			break
		}
		after = rest
	}
	return entries[:len(entries)-len(after)], after, false
}
