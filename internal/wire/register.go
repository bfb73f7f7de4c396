package wire

import (
	"math"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
)

// AppendRequest encodes a message to an acceptor.
func AppendRequest(dst []byte, m *paxos.Request) []byte {
	w := writer(dst).kind(m.Kind).number(m.Epoch).ticket(m.Ticket).bytes(m.Key).round(m.Round)
	if m.Kind == paxos.Vote {
		return w.state(&m.State)
	}
	return w.round(m.Held)
}

// DecodeRequest overwrites m.
func DecodeRequest(msg []byte, m *paxos.Request) error {
	r := reader{rest: msg}
	*m = paxos.Request{
		Kind: r.kind(paxos.Read, paxos.Free), Epoch: r.number(), Ticket: r.ticket(),
		Key: r.key(), Round: r.round(),
	}
	if m.Kind == paxos.Vote {
		m.State = r.state()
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
	r := reader{rest: msg}
	*m = paxos.Reply{
		Kind: r.kind(paxos.Seen, paxos.Full), Ticket: r.ticket(), Learned: r.number(), Boot: r.id(),
		Floor: r.number(), Ack: r.round(), Voted: r.round(), HasState: r.flag(),
	}
	if m.HasState {
		m.State = r.state()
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

func (r *reader) state() paxos.State {
	return paxos.State{
		Version: r.number(), Cur: r.reqID(), Prev: r.reqID(),
		Value: r.bytes(paxos.MaxStoredValue + paxos.EnvelopeRoom),
	}
}
