package node

import (
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
)

// maxHeldBytes bounds the replies of one batch. Requests beyond it are dropped, and will be resent.
const maxHeldBytes = 16 << 20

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
	q.bytes, q.ends = bytes, append(q.ends, messageEnd{peer, len(bytes)})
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

// dispatch applies one message, from the link or from this member itself.
func (n *Node) dispatch(from link.Origin, msg []byte) {
	var err error
	switch kind := wire.KindOf(msg); {
	case kind <= paxos.Free:
		if err = wire.DecodeRequest(msg, &n.request); err == nil {
			n.serve(from, &n.request)
		}
	case kind <= paxos.Full:
		if err = wire.DecodeReply(msg, &n.reply); err == nil {
			n.proposer.Receive(from.Member, &n.reply)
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
		// Logging at powers of two keeps a flood from filling the log.
		if n.stats.Malformed++; n.stats.Malformed&(n.stats.Malformed-1) == 0 {
			n.o.Log.Warn("dropped a malformed message", "from", from.Member, "kind", wire.KindOf(msg), "count", n.stats.Malformed)
		}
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

// serve hands a request to the acceptor.
func (n *Node) serve(from link.Origin, m *paxos.Request) {
	if from != n.self() {
		n.stats.Served++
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

func (n *Node) sendRequest(to paxos.Mask, m *paxos.Request) {
	n.encoded = wire.AppendRequest(n.encoded[:0], m)
	n.sendEncoded(to)
}

func (n *Node) sendEncoded(to paxos.Mask) {
	for position, id := range n.roll.IDs {
		switch {
		case !to.Has(position):
		case position == n.position:
			n.toSelf.add(n.self(), append(n.toSelf.bytes, n.encoded...))
		default:
			n.link.Send(id, n.encoded)
		}
	}
}
