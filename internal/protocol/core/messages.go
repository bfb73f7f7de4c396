package core

import (
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// messages is a queue of encoded messages in one buffer.
type messages struct {
	bytes []byte
	ends  []messageEnd
}

type messageEnd struct {
	peer link.Origin
	end  int
}

func (q *messages) empty() bool { return len(q.ends) == 0 }
func (q *messages) clear()      { q.bytes, q.ends = q.bytes[:0], q.ends[:0] }

// add takes q.bytes with one more message appended.
func (q *messages) add(peer link.Origin, bytes []byte) {
	q.bytes, q.ends = bytes, append(q.ends, messageEnd{})
	last := &q.ends[len(q.ends)-1]
	last.peer, last.end = peer, len(bytes)
}

// drain empties the queue into take, which must not add to it.
func (q *messages) drain(take func(link.Origin, []byte)) { q.drainFirst(len(q.ends), take) }

func (q *messages) drainFirst(count int, take func(link.Origin, []byte)) {
	start := 0
	for _, m := range q.ends[:count] {
		take(m.peer, q.bytes[start:m.end])
		start = m.end
	}
	if count == len(q.ends) {
		q.clear()
		return
	}
	q.bytes, q.ends = q.bytes[:copy(q.bytes, q.bytes[start:])], q.ends[:copy(q.ends, q.ends[count:])]
	for i := range q.ends {
		q.ends[i].end -= start
	}
}

// dispatch applies one message, from the link or from this member itself. A request only joins the queue.
func (c *Core) dispatch(from link.Origin, msg []byte) {
	var err error
	switch kind := wire.KindOf(msg); {
	case kind <= paxos.Free:
		c.requests.add(from, append(c.requests.bytes, msg...))
	case kind <= paxos.Full:
		if err = wire.DecodeReply(msg, &c.reply); err == nil {
			c.onReply(from, msg)
		}
	case kind == paxos.KindNotices:
		err = c.onNotices(msg)
	case c.loop != 0:
		c.forward(0, from, msg)
	case kind == paxos.KindHello:
		err = handle(from, msg, wire.DecodeHello, c.onHello)
	case kind == paxos.KindWelcome:
		err = handle(from, msg, wire.DecodeWelcome, c.onWelcome)
	case kind == paxos.KindConfig:
		err = handle(from, msg, wire.DecodeConfig, c.onConfig)
	case kind == paxos.KindSubscribe:
		err = c.onSubscribe(from, msg)
	case kind == paxos.KindList:
		err = handle(from, msg, wire.DecodeList, c.onList)
	default:
		err = handle(from, msg, wire.DecodePage, c.onPage)
	}
	if err != nil {
		c.noteMalformed(from, msg)
	}
}

func (c *Core) onReply(from link.Origin, msg []byte) {
	if loop := c.loopOfProposer(c.reply.Ticket.Proposer); loop != c.loop {
		c.forward(loop, from, msg)
	} else {
		c.proposerOf(c.reply.Ticket).Receive(from.Member, &c.reply)
	}
}

func (c *Core) noteMalformed(from link.Origin, msg []byte) {
	// Logging at powers of two keeps a flood from filling the log.
	if c.stats.Malformed++; c.stats.Malformed&(c.stats.Malformed-1) == 0 {
		c.o.Log.Warn("dropped a malformed message", "from", from.Member, "kind", wire.KindOf(msg), "count", c.stats.Malformed)
	}
}

func handle[M paxos.Hello | paxos.Welcome | paxos.Config | paxos.List | paxos.Page](
	from link.Origin, msg []byte, decode func([]byte) (M, error), on func(link.Origin, M),
) error {
	m, err := decode(msg)
	if err == nil {
		on(from, m)
	}
	return err
}
