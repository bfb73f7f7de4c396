package proposer

// Stats count what a proposer has done since it started.
type Stats struct {
	// Requests, by outcome. A fast write took one round trip, and a slow one more.
	// Reads include updates that changed nothing.
	FastWrites, SlowWrites, Reads, Unavailable, Uncertain, Full uint64

	WriteThroughs uint64
	// Retries are prepares after a conflict or a silence.
	Retries         uint64
	ReadRetries     uint64
	Retransmissions uint64
	// LateReads were decided with the help of a reply to an earlier try.
	LateReads uint64
	// Frees are tombstones whose slots were freed.
	Frees uint64
	// Trailed are votes that were chosen without some voters, and Widened exchanges that went to the spared voters after all.
	Trailed, Widened uint64

	// How interrupted attempts turned out.

	// Learned: an acceptor reported it chosen.
	Learned uint64
	// Found: it was in a consistent quorum.
	Found uint64
	// Repeated: its base was still current, and it was proposed again.
	Repeated uint64
	// Lost: it was shown not to be chosen.
	Lost uint64
	// Withdrawn: no quorum had room for it, and its base was chosen again.
	Withdrawn uint64
	// Forgotten: too many acceptors had lost their memory to tell.
	Forgotten uint64
	// Fences are tombstones proposed on an absent key, to outvote what may linger or to free its slots.
	Fences uint64
}

// Stats returns the counts so far.
func (p *Proposer) Stats() Stats { return p.stats }
