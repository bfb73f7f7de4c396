package replica

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
)

// flagged is an address, and the flag that gave it.
type flagged struct {
	flag string
	addr netip.AddrPort
}

func (a addresses) byFlag() []flagged {
	return []flagged{{"--listen", a.listen}, {"--gossip", a.gossip}, {"--advertise", a.advertise}, {"--http", a.http}}
}

func hostAddresses() (addrs []netip.Addr, err error) {
	all, err := net.InterfaceAddrs()
	for _, addr := range all {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			addrs = append(addrs, prefix.Addr())
		}
	}
	return addrs, err
}

// addressCheck watches the addresses that the host has at the start. One behind NAT never was among them.
func (r *Replica) addressCheck(list func() ([]netip.Addr, error)) func() finding {
	atStart, _ := list() // What cannot be listed cannot be watched.
	return func() finding {
		now, err := list()
		for _, f := range r.addrs.byFlag() {
			if ip := f.addr.Addr().WithZone(""); err == nil && slices.Contains(atStart, ip) && !slices.Contains(now, ip) {
				return grave(fmt.Sprintf("%s %s is no longer an address of this host; bring it back, or restart this replica on another", f.flag, ip))
			}
		}
		return finding{}
	}
}

// checkNames works the addresses out again, as the next start will.
func (r *Replica) checkNames() finding {
	next, err := r.config.addresses()
	// The text of a failed lookup has ports that keep changing.
	if lookup, failed := errors.AsType[*net.DNSError](err); failed {
		return grave("the next start would fail: " + lookup.Name + " does not resolve; mend the name, or give this replica an IP address")
	}
	if err != nil {
		return grave("the next start would fail: " + err.Error())
	}
	inUse := r.addrs.byFlag()
	for i, f := range next.byFlag() {
		if ip := inUse[i].addr.Addr(); f.addr.Addr() != ip {
			return remark(fmt.Sprintf("%s no longer stands for %s, which is in use; the next start takes the new address", f.flag, ip))
		}
	}
	return finding{}
}

func (r *Replica) datagramsCheck() func() finding {
	var before link.Stats
	return func() finding {
		state, _ := r.look()
		found := judgeDatagrams(before, state.Link, state.Cluster != 0)
		before = state.Link
		return found
	}
}

// judgeDatagrams reports datagrams that were lost on this host between two looks.
func judgeDatagrams(before, now link.Stats, hasCluster bool) finding {
	rejecting := func(cause string) finding {
		return remark("this replica keeps rejecting datagrams " + cause + "; its log names the sender")
	}
	switch was, is := before.Rejected, now.Rejected; {
	case is.WrongKey > was.WrongKey:
		return rejecting("with another cluster key; give every replica and Dial client the same key file")
	case is.WrongCluster > was.WrongCluster && hasCluster:
		return rejecting("of another cluster, which still sends to this address")
	case is.NewerVersion > was.NewerVersion:
		return rejecting("of a newer release; upgrade this replica")
	case is.Damaged > was.Damaged, is.Malformed > was.Malformed:
		return rejecting("that are damaged, or from another program; check the network")
	case now.Overflowed > before.Overflowed:
		return remark(fmt.Sprintf("this replica's receive buffer of %d bytes keeps overflowing, so requests are sent again; raise net.core.rmem_max, and restart it", now.ReceiveBuffer))
	}
	return finding{}
}
