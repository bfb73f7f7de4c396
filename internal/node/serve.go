package node

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	// maxHeldBytes bounds the replies of one batch. Requests beyond it are dropped, and will be resent.
	maxHeldBytes = 16 << 20
	quietTime    = 20 * time.Millisecond
)

// requests are served in groups, so that the store can fetch their slots together.
type requests struct {
	messages
	grouped int
	from    [pmem.MaxWarm]link.Origin
	group   [pmem.MaxWarm]paxos.Request
	keys    [pmem.MaxWarm][]byte
}

// Quiet reports whether no other proposer has needed this member lately.
func (n *Node) Quiet() bool { return n.stats.Served == 0 || n.now-n.servedAt > quietTime }

func (n *Node) serveRequests() {
	r := &n.requests
	r.drain(func(from link.Origin, msg []byte) {
		m := &r.group[r.grouped]
		if wire.DecodeRequest(msg, m) != nil {
			n.noteMalformed(from, msg)
			return
		}
		r.from[r.grouped], r.keys[r.grouped] = from, m.Key
		if r.grouped++; r.grouped == len(r.group) {
			n.serveGroup()
		}
	})
	n.serveGroup()
}

func (n *Node) serveGroup() {
	r := &n.requests
	if r.grouped > 1 && n.Voting() {
		n.store.Warm(r.keys[:r.grouped])
	}
	for i := range r.grouped {
		n.serve(r.from[i], &r.group[i])
	}
	r.grouped = 0
}

// serve hands a request to the acceptor.
func (n *Node) serve(from link.Origin, m *paxos.Request) {
	if from != n.self() {
		n.stats.Served++
		n.servedAt = n.now
		if m.Kind != paxos.Read {
			n.proposer.NoteRival()
		}
	}
	if !n.mayAnswer(from, m.Epoch) {
		return
	}
	if n.acceptor.Handle(m, &n.reply) {
		n.held.add(from, wire.AppendReply(n.held.bytes, &n.reply))
	}
	if m.Kind != paxos.Read {
		n.noteWrite()
	}
}

// mayAnswer reports whether the acceptor takes part in the given epoch.
func (n *Node) mayAnswer(from link.Origin, epoch uint64) bool {
	if epoch != n.record.Config.Epoch {
		n.tellConfig(from)
		return false
	}
	return n.Voting() && len(n.held.bytes) < maxHeldBytes
}

func (n *Node) peek(key []byte, held paxos.Round, reply *paxos.Reply) {
	if n.Voting() {
		n.acceptor.Peek(key, held, reply)
	} else {
		*reply = paxos.Reply{}
	}
}
