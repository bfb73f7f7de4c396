package node

import (
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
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
func (q *messages) drain(take func(link.Origin, []byte)) {
	start := 0
	for _, m := range q.ends {
		take(m.peer, q.bytes[start:m.end])
		start = m.end
	}
	q.clear()
}

// dispatch applies one message, from the link or from this member itself. A request only joins the queue.
func (n *Node) dispatch(from link.Origin, msg []byte) {
	var err error
	switch kind := wire.KindOf(msg); {
	case kind <= paxos.Free:
		n.requests.add(from, append(n.requests.bytes, msg...))
	case kind <= paxos.Full:
		if err = wire.DecodeReply(msg, &n.reply); err == nil {
			n.proposerOf(n.reply.Ticket).Receive(from.Member, &n.reply)
		}
	case kind == paxos.KindHello:
		err = handle(from, msg, wire.DecodeHello, n.onHello)
	case kind == paxos.KindWelcome:
		err = handle(from, msg, wire.DecodeWelcome, n.onWelcome)
	case kind == paxos.KindConfig:
		err = handle(from, msg, wire.DecodeConfig, n.onConfig)
	case kind == paxos.KindList:
		err = handle(from, msg, wire.DecodeList, n.onList)
	default:
		err = handle(from, msg, wire.DecodePage, n.onPage)
	}
	if err != nil {
		n.noteMalformed(from, msg)
	}
}

func (n *Node) noteMalformed(from link.Origin, msg []byte) {
	// Logging at powers of two keeps a flood from filling the log.
	if n.stats.Malformed++; n.stats.Malformed&(n.stats.Malformed-1) == 0 {
		n.o.Log.Warn("dropped a malformed message", "from", from.Member, "kind", wire.KindOf(msg), "count", n.stats.Malformed)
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

func (n *Node) sendRequest(to paxos.Mask, m *paxos.Request) {
	n.encoded = wire.AppendRequest(n.encoded[:0], m)
	later := n.trailing(to, m)
	if later != 0 {
		n.holdBack(later)
	} else if !n.trail.empty() {
		n.sendTrail()
	}
	n.sendEncoded(to &^ later)
}

func (n *Node) sendEncoded(to paxos.Mask) {
	for position, id := range n.roll.IDs {
		switch {
		case !to.Has(position):
		case position == n.position:
			n.dispatch(n.self(), n.encoded)
		default:
			n.link.Send(id, n.encoded)
		}
	}
}
