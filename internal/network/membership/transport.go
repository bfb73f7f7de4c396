package membership

import (
	"net"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/rmwpaxos/rmwpaxos/internal/network/narrowtcp"
)

// narrowTransport exchanges state in small packets. Without that, a path that
// drops large ones lets a replica found a cluster, but not find it again.
type narrowTransport struct{ *memberlist.NetTransport }

func (narrowTransport) DialTimeout(addr string, timeout time.Duration) (net.Conn, error) {
	dialer := narrowtcp.Dialer()
	dialer.Timeout = timeout
	return dialer.Dial("tcp", addr)
}

func (t narrowTransport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	return t.DialTimeout(to.Addr, timeout)
}
