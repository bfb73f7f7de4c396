package core

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const quietTime = 20 * time.Millisecond

// requests are served in groups, so that the store can fetch their slots together.
type requests struct {
	messages
	grouped int
	from    [pmem.MaxWarm]link.Origin
	group   [pmem.MaxWarm]paxos.Request
	keys    [pmem.MaxWarm][]byte
}

// Quiet reports whether no other proposer has needed this loop lately.
func (c *Core) Quiet() bool { return c.stats.Served == 0 || c.now-c.servedAt > quietTime }

func (c *Core) serveRequests() {
	r := &c.requests
	r.drain(func(from link.Origin, msg []byte) {
		m := &r.group[r.grouped]
		if wire.DecodeRequest(msg, m) != nil {
			c.noteMalformed(from, msg)
			return
		}
		if keeper := c.keeper(m.Key); keeper != c {
			c.forward(keeper.loop, from, msg)
			return
		}
		r.from[r.grouped], r.keys[r.grouped] = from, m.Key
		if r.grouped++; r.grouped == len(r.group) {
			c.serveGroup()
		}
	})
	c.serveGroup()
}

func (c *Core) serveGroup() {
	r := &c.requests
	if r.grouped > 1 && c.Voting() {
		c.store.Warm(r.keys[:r.grouped])
	}
	for i := range r.grouped {
		c.serve(r.from[i], &r.group[i])
	}
	r.grouped = 0
}

// serve hands a request to the acceptor.
func (c *Core) serve(from link.Origin, m *paxos.Request) {
	if from != c.self() {
		c.stats.Served++
		c.servedAt = c.now
		if m.Kind != paxos.Read {
			c.proposer.NoteRival()
		}
	}
	if !c.mayAnswer(from, m.Epoch) {
		return
	}
	answered := c.acceptor.Handle(m, &c.reply)
	if watched := m.Kind >= paxos.Vote && c.tellWatchers(m); answered {
		c.holdReply(from, m, watched)
	}
	if m.Kind != paxos.Read {
		c.noteWrite()
	}
}

// mayAnswer reports whether the acceptor takes part in the given epoch.
func (c *Core) mayAnswer(from link.Origin, epoch uint64) bool {
	if epoch != c.record.Config.Epoch {
		c.tellConfig(from)
		return false
	}
	return c.Voting() && !c.overloaded()
}

func (c *Core) peek(key []byte, held paxos.Round, reply *paxos.Reply) {
	if c.Voting() && c.keeper(key) == c {
		c.acceptor.Peek(key, held, reply)
	} else {
		*reply = paxos.Reply{}
	}
}
