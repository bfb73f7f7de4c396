// Package fabric moves unreliable datagrams in batches, over UDP or over RDMA
// verbs, and lets a loop sleep until one arrives. It knows nothing of what the
// datagrams hold.
//
// It is one of the server's parts. The root package rmwpaxos is the supported API.
package fabric

const (
	// MinMTU is the least that any fabric carries in one datagram.
	MinMTU = 256
	// MaxBatch is the most datagrams that one Receive returns.
	MaxBatch = 32
)

// Datagram is a payload and the address that it goes to or came from.
type Datagram struct {
	Addr Addr
	Data []byte
}

// Fabric is an endpoint whose datagrams may be lost, repeated or reordered.
// No method blocks. One goroutine at a time may use it.
type Fabric interface {
	// Send hands over the batch and keeps none of its memory. It skips a
	// datagram that is empty, above the MTU or cannot go now, and carries on
	// with the rest. It returns the datagrams and bytes that it took.
	Send(batch []Datagram) (datagrams, bytes int)
	// Receive returns some of what has arrived, if anything. The datagrams lie in the
	// fabric's buffers, which the caller may change until the next Receive or Close.
	Receive() []Datagram
	// MTU is the largest payload that Send takes for an address.
	MTU(to Addr) int
	// Addr is the endpoint's own address, as it is now.
	Addr() Addr
	// Close frees the endpoint. Afterwards nothing is sent or received.
	Close() error
}
