package server

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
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
func (s *Server) addressCheck(list func() ([]netip.Addr, error)) func() finding {
	atStart, _ := list() // What cannot be listed cannot be watched.
	return func() finding {
		now, err := list()
		for _, f := range s.addrs.byFlag() {
			if ip := f.addr.Addr().WithZone(""); err == nil && slices.Contains(atStart, ip) && !slices.Contains(now, ip) {
				return grave(fmt.Sprintf("%s %s is no longer an address of this host; bring it back, or restart this replica on another", f.flag, ip))
			}
		}
		return finding{}
	}
}

// checkNames works the addresses out again, as the next start will.
func (s *Server) checkNames() finding {
	next, err := s.config.addresses()
	// The text of a failed lookup has ports that keep changing.
	if lookup, failed := errors.AsType[*net.DNSError](err); failed {
		return grave("the next start would fail: " + lookup.Name + " does not resolve; mend the name, or give this replica an IP address")
	}
	if err != nil {
		return grave("the next start would fail: " + err.Error())
	}
	inUse := s.addrs.byFlag()
	for i, f := range next.byFlag() {
		if ip := inUse[i].addr.Addr(); f.addr.Addr() != ip {
			return remark(fmt.Sprintf("%s no longer stands for %s, which is in use; the next start takes the new address", f.flag, ip))
		}
	}
	return finding{}
}

// datagramsCheck reports datagrams that keep being rejected. The log names their senders.
func (s *Server) datagramsCheck() func() finding {
	var before link.Rejected
	return func() finding {
		r, _ := s.look()
		now, cause := r.Link.Rejected, ""
		switch {
		case now.WrongKey > before.WrongKey:
			cause = "with another cluster key; give every replica and Dial client the same key file"
		case now.WrongCluster > before.WrongCluster && r.Cluster != 0:
			cause = "of another cluster, which still sends to this address"
		case now.NewerVersion > before.NewerVersion:
			cause = "of a newer release; upgrade this replica"
		case now.Damaged > before.Damaged, now.Malformed > before.Malformed:
			cause = "that are damaged, or from another program; check the network"
		}
		if before = now; cause == "" {
			return finding{}
		}
		return remark("this replica keeps rejecting datagrams " + cause + "; its log names the sender")
	}
}
