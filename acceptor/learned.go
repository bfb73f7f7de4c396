package acceptor

import "github.com/rmwpaxos/rmwpaxos/internal/paxos"

// learned remembers, per proposer lane, the last request known to be chosen.
// It is not durable, so its boot number tells proposers when it starts anew.
type learned struct {
	boot  uint64
	limit int
	seqs  map[lane]uint64
}

// lane has no padding, which lets the map hash it in one step.
type lane struct {
	proposer paxos.ProposerID
	number   uint64
}

func newLearned(boot uint64, limit int) learned {
	return learned{boot: boot, limit: limit, seqs: map[lane]uint64{}}
}

func (l *learned) record(id paxos.ReqID) {
	key := lane{id.Proposer, uint64(id.Lane)}
	seq, known := l.seqs[key]
	if id.Seq <= seq {
		return
	}
	if !known && len(l.seqs) >= l.limit {
		l.forget()
	}
	l.seqs[key] = id.Seq
}

func (l *learned) highest(t paxos.Ticket) uint64 { return l.seqs[lane{t.Proposer, uint64(t.Lane)}] }

func (l *learned) forget() {
	clear(l.seqs)
	l.boot++
}
