package node

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/wire"
)

// Addresses are where the other members were last heard of. The result must not be changed.
func (n *Node) Addresses() []wire.PeerAddress { return n.record.Addresses }

// SetAddresses keeps up to wire.MaxAddresses for the next start. It writes only if they have changed.
func (n *Node) SetAddresses(addresses []wire.PeerAddress) {
	addresses = addresses[:min(len(addresses), wire.MaxAddresses)]
	if !slices.Equal(addresses, n.record.Addresses) {
		n.record.Addresses = slices.Clone(addresses)
		_ = n.commitRecord() // a failure is logged, and stops the voting
	}
}
