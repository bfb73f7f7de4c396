package paxos

import "github.com/zeebo/xxh3"

// MaxLoops bounds the loops of one replica.
const MaxLoops = 64

// Sections is how many equal parts the key hashes are cut into. A loop serves whole sections.
const Sections = 256

// LoopOf is the one of so many loops that serves a key hash. Each loop has one range of hashes.
func LoopOf(hash uint64, loops int) int { return int(hash/(HashLimit/Sections)) * loops / Sections }

// LoopOfKey is LoopOf for a key. Every voter's store hashes with the id of its cluster.
func LoopOfKey(key []byte, cluster ClusterID, loops int) int {
	if loops <= 1 || IsConfigKey(key) {
		return 0
	}
	return LoopOf(xxh3.HashSeed(key, uint64(cluster))%HashLimit, loops)
}
