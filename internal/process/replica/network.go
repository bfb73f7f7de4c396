package replica

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const httpPort = 9380

// addresses are a Config's, resolved. Those that are off are not valid.
type addresses struct {
	listen, gossip, advertise, http netip.AddrPort
	// fabric is where others reach the UDP fabric.
	fabric netip.AddrPort
	join   []string
}

func (c Config) addresses() (a addresses, err error) {
	resolve := func(flag, text string, port int) (addr netip.AddrPort) {
		if err == nil && text != "" {
			if addr, err = resolveAddress(text, port); err != nil {
				err = fmt.Errorf("%s: %w", flag, err)
			}
		}
		return addr
	}
	a.listen = resolve("--listen", c.Listen, admin.ClientPort)
	a.gossip = resolve("--gossip", cmp.Or(c.Gossip, "127.0.0.1"), admin.GossipPort)
	a.advertise = resolve("--advertise", c.Advertise, int(a.gossip.Port()))
	a.http = resolve("--http", c.HTTP, httpPort)
	if err != nil {
		return a, err
	}
	if a.join, err = admin.HostPorts(admin.GossipPort, c.Join...); err != nil {
		return a, fmt.Errorf("--join: %w", err)
	}
	if err := c.checkExposure(a); err != nil {
		return a, err
	}
	if a.gossip.Port() == 65535 || a.advertise.Port() == 65535 {
		return a, errors.New("--gossip and --advertise need a port below 65535, because the fabric takes the next one")
	}
	if !a.advertise.IsValid() {
		a.advertise = a.gossip
	}
	if a.advertise.Addr().IsUnspecified() {
		ip, err := onlyAddress(a.advertise.Addr().Is4())
		if err != nil {
			return a, fmt.Errorf("others cannot reach this replica at %s, and %w; name one with --advertise", a.advertise, err)
		}
		a.advertise = netip.AddrPortFrom(ip, a.advertise.Port())
	}
	return a, nil
}

func resolveAddress(text string, port int) (netip.AddrPort, error) {
	hostPort, err := admin.HostPort(text, port)
	if err != nil {
		return netip.AddrPort{}, err
	}
	addr, err := net.ResolveTCPAddr("tcp", hostPort)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.AddrPortFrom(cmp.Or(addr.AddrPort().Addr().Unmap(), netip.IPv4Unspecified()), uint16(addr.Port)), nil
}

// onlyAddress is this host's address, if there is no doubt which that is.
func onlyAddress(v4 bool) (netip.Addr, error) {
	all, err := hostAddresses()
	if err != nil {
		return netip.Addr{}, err
	}
	var usable []netip.Addr
	for _, addr := range all {
		if addr.IsGlobalUnicast() && (addr.Is4() || !v4) {
			usable = append(usable, addr)
		}
	}
	if len(usable) != 1 {
		return netip.Addr{}, fmt.Errorf("this host has %d addresses to choose from %v", len(usable), usable)
	}
	return usable[0], nil
}

// checkExposure refuses to offer a replica to the network without its locks.
func (c Config) checkExposure(a addresses) error {
	var missing []string
	if c.KeyFile == "" {
		missing = append(missing, "--key-file (from `rmwpaxos keygen`)")
	}
	if c.PasswordFile == "" && a.listen.IsValid() {
		missing = append(missing, "--password-file")
	}
	if len(missing) == 0 || c.Insecure {
		return nil
	}
	for _, f := range a.byFlag() {
		if f.addr.IsValid() && !f.addr.Addr().IsLoopback() {
			return fmt.Errorf("%s %s is beyond loopback, which needs %s; or pass --insecure to let anyone on the network read and change all data",
				f.flag, f.addr, strings.Join(missing, " and "))
		}
	}
	return nil
}

// listen binds addr, unless it is off, and fills in a port that the kernel chose.
func listen(flag string, addr *netip.AddrPort) (net.Listener, error) {
	if !addr.IsValid() {
		return nil, nil
	}
	l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(*addr))
	if err != nil {
		return nil, bindError(flag, *addr, err)
	}
	*addr = netip.AddrPortFrom(addr.Addr(), l.Addr().(*net.TCPAddr).AddrPort().Port())
	return l, nil
}

// nextPort is the fabric's address for a gossip address. Any free port is followed by any free port.
func nextPort(gossip netip.AddrPort) netip.AddrPort {
	if gossip.Port() == 0 {
		return gossip
	}
	return netip.AddrPortFrom(gossip.Addr(), gossip.Port()+1)
}

// bindError names the flag that moves a port.
func bindError(flag string, addr netip.AddrPort, err error) error {
	// memberlist flattens its errors to text.
	switch text := err.Error(); {
	case strings.Contains(text, syscall.EADDRINUSE.Error()):
		return fmt.Errorf("%s: %s is already in use; stop what holds it, or choose another port", flag, addr)
	case strings.Contains(text, syscall.EADDRNOTAVAIL.Error()):
		return fmt.Errorf("%s: %s is not an address of this host; to be reached at it through NAT, use --advertise", flag, addr.Addr())
	}
	return fmt.Errorf("%s %s: %w", flag, addr, err)
}
