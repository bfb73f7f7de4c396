package directory

import (
	"bytes"
	"slices"
	"sort"
)

// Slots is the number of hash slots. They have nothing to do with the slots of a data file.
const Slots = 16384

// Range is the hash slots from First to Last, both included.
type Range struct {
	First, Last int
	Home        Node
}

// Home is the replica for a hash slot, or zero if there is none.
func (v *View) Home(slot int) Node {
	if len(v.Ranges) == 0 {
		return Node{}
	}
	return v.Ranges[sort.Search(len(v.Ranges), func(i int) bool { return v.Ranges[i].Last >= slot })].Home
}

// divide gives each seat an equal share of the slots from first up to end. The share of a seat without a
// home is divided among the other seats in the same way, so no slot moves unless its own home has gone.
func divide(ranges []Range, first, end int, seats []string, homes map[string]Node) []Range {
	for i, seat := range seats {
		from, to := first+(end-first)*i/len(seats), first+(end-first)*(i+1)/len(seats)
		switch home, live := homes[seat]; {
		case from == to:
		case !live:
			ranges = divide(ranges, from, to, slices.Concat(seats[:i], seats[i+1:]), homes)
		case len(ranges) > 0 && ranges[len(ranges)-1].Home == home:
			ranges[len(ranges)-1].Last = to - 1
		default:
			ranges = append(ranges, Range{from, to - 1, home})
		}
	}
	return ranges
}

// SlotOf is Redis Cluster's hash: the XMODEM CRC-16 of the key, or of its {tag} if it has one.
func SlotOf(key []byte) int {
	if _, rest, opened := bytes.Cut(key, []byte("{")); opened {
		if tag, _, closed := bytes.Cut(rest, []byte("}")); closed && len(tag) > 0 {
			key = tag
		}
	}
	const polynomial = 0x1021
	var crc uint16
	for _, b := range key {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*polynomial
		}
	}
	return int(crc % Slots)
}
