package loop

import (
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// Addresses are those that the data file remembers.
func (l *Loop) Addresses() (addresses []wire.PeerAddress) {
	l.stepper.inspect(func(c *core.Core) { addresses = c.Addresses() })
	return addresses
}

// SetAddresses has the data file remember where the other members are.
func (l *Loop) SetAddresses(addresses []wire.PeerAddress) {
	l.stepper.with(func(c *core.Core) { c.SetAddresses(addresses) })
}
