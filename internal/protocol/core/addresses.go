package core

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
)

// Addresses are where the other members were last heard of. The result must not be changed.
func (c *Core) Addresses() []wire.PeerAddress { return c.record.Addresses }

// SetAddresses keeps up to wire.MaxAddresses for the next start. It writes only if they have changed.
func (c *Core) SetAddresses(addresses []wire.PeerAddress) {
	addresses = addresses[:min(len(addresses), wire.MaxAddresses)]
	if !slices.Equal(addresses, c.record.Addresses) {
		c.record.Addresses = slices.Clone(addresses)
		_ = c.commitRecord() // a failure is logged, and stops the voting
	}
}
