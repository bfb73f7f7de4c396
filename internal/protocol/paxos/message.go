package paxos

// Kind says what a message is. The numbers are part of the wire format.
type Kind uint8

// Requests, from a proposer to the acceptors.
const (
	// Read is the paper's PREPARE for a read. It changes nothing.
	Read Kind = iota + 1
	// Prepare asks for the acceptor's next round, or for Round if that is higher.
	Prepare
	// PaxosPrep asks for exactly Round.
	PaxosPrep
	// Vote proposes State in Round.
	Vote
	// Free says that no voter holds anything older than the tombstone of Round. With the zero
	// Round it gives back a promise on a key that has no vote. It has no reply.
	Free
)

// Replies.
const (
	// Seen answers a Read, or a PaxosPrep that came too late.
	Seen Kind = iota + 16
	// Promised answers a Prepare or a PaxosPrep with the promise in Ack.
	Promised
	// Voted accepts a Vote.
	Voted
	// Denied refuses a Vote.
	Denied
	// Full says that the key has no slot and none is free, or that there is no room for a Vote's value.
	Full
)

// Ticket ties a reply to its request.
type Ticket struct {
	Proposer ProposerID
	// Tag rises with each new request of the proposer. A retransmission keeps it.
	Tag  uint64
	Lane uint16
}

// Request is a message to an acceptor.
type Request struct {
	Kind   Kind
	Epoch  uint64
	Ticket Ticket
	Key    []byte
	Round  Round
	// Held is the round whose state the proposer has already, so that replies can leave it out.
	Held  Round
	State State
}

// WantsReply is false for a vote that is chosen already, whose tag is zero. The first release replies anyway.
func (m *Request) WantsReply() bool { return m.Kind != Vote || m.Ticket.Tag != 0 }

// Reply is an acceptor's answer.
type Reply struct {
	Kind   Kind
	Ticket Ticket
	// Learned is the highest sequence number of the ticket's lane that the
	// acceptor knows to be chosen: the paper's LEARNED, repeated in every reply.
	Learned uint64
	// Boot changes whenever the acceptor forgets anything that it had learned.
	Boot  uint64
	Floor uint64
	Ack   Round
	Voted Round
	// State is that of round Voted, if HasState. Replies to a Vote have none.
	HasState bool
	State    State
}

// MarkUnshared has a Voted reply say that nobody but its proposer has an interest in the key. It
// leaves out the round, which the proposer knows. The first release neither does that nor minds it.
func (r *Reply) MarkUnshared() {
	if r.Kind == Voted {
		r.Voted = Round{}
	}
}

// IsShared reports whether this is a Voted reply that is not so marked.
func (r *Reply) IsShared() bool { return r.Kind == Voted && r.Voted.N != 0 }
