// Package narrowtcp dials connections that get through a path which silently drops large packets.
package narrowtcp

import (
	"net"
	"net/netip"
	"syscall"
)

// Payload fits, with TCP's or UDP's headers, the 1280 bytes that IPv6 requires of every path.
const Payload = 1200

// Dialer limits the segments of both directions, since the other end is told the limit. Loopback keeps its large ones.
func Dialer() *net.Dialer {
	return &net.Dialer{Control: func(_, address string, conn syscall.RawConn) error {
		if to, err := netip.ParseAddrPort(address); err == nil && to.Addr().IsLoopback() {
			return nil
		}
		return conn.Control(func(fd uintptr) {
			// A system that refuses still works on a sound path.
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, Payload)
		})
	}}
}
