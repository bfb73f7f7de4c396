//go:build !linux

package baseline

import (
	"net/netip"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

func openUDP() (endpoint, error) {
	f, err := fabric.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		return nil, err
	}
	return onFabric(f)
}
