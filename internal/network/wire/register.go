package wire

import (
	"math"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// AppendRequest encodes a message to an acceptor.
func AppendRequest(dst []byte, m *paxos.Request) []byte {
	w := writer(dst).kind(m.Kind).number(m.Epoch).ticket(m.Ticket).bytes(m.Key).round(m.Round)
	if m.Kind == paxos.Vote {
		return w.state(&m.State)
	}
	return w.round(m.Held)
}

// DecodeRequest overwrites m. Like DecodeReply it goes field by field, since Go
// would build a literal elsewhere first, and copying that costs as much as decoding.
func DecodeRequest(msg []byte, m *paxos.Request) error {
	r := reader{msg: msg}
	*m = paxos.Request{}
	m.Kind, m.Epoch, m.Ticket = r.kind(paxos.Read, paxos.Free), r.number(), r.ticket()
	m.Key, m.Round = r.key(), r.round()
	if m.Kind == paxos.Vote {
		r.state(&m.State)
	} else {
		m.Held = r.round()
	}
	return r.end()
}

// AppendReply encodes an acceptor's answer.
func AppendReply(dst []byte, m *paxos.Reply) []byte {
	w := writer(dst).kind(m.Kind).ticket(m.Ticket).number(m.Learned).id(m.Boot).number(m.Floor).
		round(m.Ack).round(m.Voted).flag(m.HasState)
	if m.HasState {
		return w.state(&m.State)
	}
	return w
}

// DecodeReply overwrites m.
func DecodeReply(msg []byte, m *paxos.Reply) error {
	r := reader{msg: msg}
	*m = paxos.Reply{}
	m.Kind, m.Ticket, m.Learned, m.Boot = r.kind(paxos.Seen, paxos.Full), r.ticket(), r.number(), r.id()
	m.Floor, m.Ack, m.Voted, m.HasState = r.number(), r.round(), r.round(), r.flag()
	if m.HasState {
		r.state(&m.State)
	}
	return r.end()
}

func (r *reader) key() []byte { return r.bytes(len(paxos.ConfigKey)) }

func (w writer) ticket(t paxos.Ticket) writer {
	return w.id(uint64(t.Proposer)).number(t.Tag).number(uint64(t.Lane))
}

func (r *reader) ticket() paxos.Ticket {
	return paxos.Ticket{Proposer: paxos.ProposerID(r.id()), Tag: r.number(), Lane: uint16(r.upTo(math.MaxUint16))}
}

func (w writer) round(v paxos.Round) writer {
	if v.N == 0 {
		return w.number(0)
	}
	return w.number(v.N).id(uint64(v.By))
}

func (r *reader) round() paxos.Round {
	n := r.number()
	if n == 0 {
		return paxos.Round{}
	}
	return paxos.Round{N: n, By: paxos.ProposerID(r.id())}
}

func (w writer) reqID(v paxos.ReqID) writer {
	return w.ticket(paxos.Ticket{Proposer: v.Proposer, Tag: v.Seq, Lane: v.Lane})
}

func (r *reader) reqID() paxos.ReqID {
	t := r.ticket()
	return paxos.ReqID{Proposer: t.Proposer, Seq: t.Tag, Lane: t.Lane}
}

func (w writer) state(s *paxos.State) writer {
	return w.number(s.Version).reqID(s.Cur).reqID(s.Prev).bytes(s.Value)
}

func (r *reader) state(s *paxos.State) {
	s.Version, s.Cur, s.Prev = r.number(), r.reqID(), r.reqID()
	s.Value = r.bytes(paxos.MaxStoredValue + paxos.EnvelopeRoom)
}
