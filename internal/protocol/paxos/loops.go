package paxos

// MaxLoops bounds the loops of one replica.
const MaxLoops = 64

// Sections is how many equal parts the key hashes are cut into. A loop serves whole sections.
const Sections = 256

// LoopOf is the one of so many loops that serves a key hash. Each loop has one range of hashes.
func LoopOf(hash uint64, loops int) int { return int(hash/(HashLimit/Sections)) * loops / Sections }
