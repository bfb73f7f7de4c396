package replica

import (
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
)

// Addresses are those that the data file remembers.
func (r *Replica) Addresses() (addresses []wire.PeerAddress) {
	r.loop.inspect(func(n *node.Node) { addresses = n.Addresses() })
	return addresses
}

// SetAddresses has the data file remember where the other members are.
func (r *Replica) SetAddresses(addresses []wire.PeerAddress) {
	r.loop.with(func(n *node.Node) { n.SetAddresses(addresses) })
}
