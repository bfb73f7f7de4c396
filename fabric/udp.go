package fabric

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// maxUDPPayload is the MTU on loopback, and the size of each receive buffer.
	maxUDPPayload = 60 << 10
	// udpHeaders is the room that IPv6 and UDP take in a packet.
	udpHeaders   = 40 + 8
	ethernetMTU  = 1500
	socketBuffer = 4 << 20
)

// UDP is the fabric that works everywhere. Its socket stays out of Go's
// poller, where each packet would wake an idle thread while the loop polls.
type UDP struct {
	fd int // -1 once closed
	// sender is fd, or a spare socket once fd's send buffer has been full.
	sender      int
	ipv6        bool
	addr        Addr
	mtu         int
	loopbackMTU int
	received    [MaxBatch]Datagram
	calls       socketCalls
	steering    steering
}

// steering says which of a port's sockets gets a datagram; see Share.
type steering struct{ sockets, offset int }

// ListenUDP opens a socket on addr. Port 0 picks a free port, and the address
// "::" serves both IPv4 and IPv6.
func ListenUDP(addr netip.AddrPort) (*UDP, error) {
	u, err := bindUDP(addr)
	switch {
	case err == nil:
		return u, nil
	case errors.Is(err, unix.EADDRINUSE):
		return nil, fmt.Errorf("UDP port %s is in use; stop the program that holds it, or choose another port: %w", addr, err)
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return nil, fmt.Errorf("%s is not an address of this host; choose one that `ip address` lists: %w", addr.Addr(), err)
	}
	return nil, fmt.Errorf("listen on UDP %s: %w", addr, err)
}

func bindUDP(addr netip.AddrPort) (*UDP, error) {
	if !addr.IsValid() {
		return nil, errors.New("an IP address is needed")
	}
	u := &UDP{addr: UDPAddr(addr)}
	u.ipv6 = u.addr.ip().Is6()
	// The lock keeps a child process from inheriting the socket, and with it the port.
	syscall.ForkLock.RLock()
	fd, err := unix.Socket(u.family(), unix.SOCK_DGRAM, 0)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	u.fd, u.sender = fd, fd
	if err := u.bind(fd); err != nil {
		return nil, errors.Join(err, u.Close())
	}
	bound, err := unix.Getsockname(fd)
	if err != nil {
		return nil, errors.Join(err, u.Close())
	}
	u.addr = addrOfSockaddr(bound)
	u.mtu, u.loopbackMTU = payloadLimits(u.addr.ip())
	u.calls.init()
	return u, nil
}

func (u *UDP) family() int {
	if u.ipv6 {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

func (u *UDP) bind(fd int) error {
	if err := unix.SetNonblock(fd, true); err != nil {
		return err
	}
	if u.ipv6 {
		if err := unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0); err != nil {
			return err
		}
	}
	growSocketBuffers(fd)
	return unix.Bind(fd, u.sockaddr(u.addr))
}

func (u *UDP) sockaddr(a Addr) unix.Sockaddr {
	if u.ipv6 {
		return &unix.SockaddrInet6{Addr: a.host, Port: int(a.port), ZoneId: a.index}
	}
	return &unix.SockaddrInet4{Addr: a.ip().As4(), Port: int(a.port)}
}

func addrOfSockaddr(sa unix.Sockaddr) Addr {
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		return UDPAddr(netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port)))
	case *unix.SockaddrInet6:
		return Addr{kind: kindUDP, host: sa.Addr, port: uint16(sa.Port), index: sa.ZoneId}
	}
	return Addr{}
}

// payloadLimits returns what fits one packet on the interface that has the
// address ip, and on loopback. A wildcard gets the narrowest interface.
func payloadLimits(ip netip.Addr) (bound, loopback int) {
	// Without a list of interfaces, Ethernet's MTU serves.
	devices, _ := net.Interfaces()
	var own, narrowest, local int
	for _, device := range devices {
		addrs, _ := device.Addrs()
		switch {
		case device.Flags&net.FlagUp == 0 || len(addrs) == 0:
		case device.Flags&net.FlagLoopback != 0:
			local = device.MTU
		case hasIP(addrs, ip):
			own = device.MTU
		case narrowest == 0 || device.MTU < narrowest:
			narrowest = device.MTU
		}
	}
	switch {
	case ip.IsLoopback():
		own = local
	case own == 0:
		own = narrowest
	}
	return payloadOf(own), payloadOf(local)
}

func payloadOf(interfaceMTU int) int {
	if interfaceMTU <= 0 {
		interfaceMTU = ethernetMTU
	}
	return max(MinMTU, min(interfaceMTU-udpHeaders, maxUDPPayload))
}

func hasIP(addrs []net.Addr, ip netip.Addr) bool {
	for _, addr := range addrs {
		if network, ok := addr.(*net.IPNet); ok && network.IP.Equal(ip.AsSlice()) {
			return true
		}
	}
	return false
}

// carries reports whether the socket can send d at all.
func (u *UDP) carries(d *Datagram) bool {
	return d.Addr.kind == kindUDP && (u.ipv6 || d.Addr.ip().Is4()) && len(d.Data) > 0 && len(d.Data) <= u.MTU(d.Addr)
}

// MTU implements Fabric.
func (u *UDP) MTU(to Addr) int {
	if u.mtu != u.loopbackMTU && to.IsLoopback() {
		return u.loopbackMTU
	}
	return u.mtu
}

// Addr implements Fabric.
func (u *UDP) Addr() Addr { return u.addr }

// Close implements Fabric.
func (u *UDP) Close() error {
	if u.fd < 0 {
		return nil
	}
	err := errors.Join(u.closeSpare(), unix.Close(u.fd))
	u.fd, u.sender = -1, -1
	return err
}

func (u *UDP) closeSpare() error {
	if u.sender == u.fd {
		return nil
	}
	return unix.Close(u.sender)
}

func (u *UDP) arm() (descriptor int, readable bool) { return u.fd, false }
