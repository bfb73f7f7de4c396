package link

import "github.com/rmwpaxos/rmwpaxos/fabric"

// Addr is where the message came from.
func (o Origin) Addr() fabric.Addr { return o.addr }
