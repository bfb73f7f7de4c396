package pmem

import "github.com/rmwpaxos/rmwpaxos/internal/process/prefetch"

const (
	// MaxWarm is the most keys that Warm takes. Their lines fit the first-level cache.
	MaxWarm = 32
	// hotBytes of a head hold a short key and both its votes, if the values are small.
	hotBytes = 6 * lineSize
)

// Warm is a hint that the keys will be looked up next. A look-up misses the
// cache three times in a row, and here each miss overlaps with those of the other keys.
func (s *Store) Warm(keys [][]byte) {
	var room [MaxWarm]uint64
	hashes, x := room[:len(keys)], &s.index
	for i, key := range keys {
		hashes[i] = s.Hash(key)
		prefetch.Value(&x.buckets[hashes[i]>>x.shift])
	}
	for _, hash := range hashes {
		prefetch.Value(&x.slots[x.buckets[hash>>x.shift]])
	}
	for _, hash := range hashes {
		if slot := x.withHash(hash, 0); slot != endOfChain {
			s.medium.Warm(Span{s.layout.headAt(slot), hotBytes})
		}
	}
}
