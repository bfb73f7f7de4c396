//go:build !portable

package fabric

import (
	"errors"

	"golang.org/x/sys/unix"
)

// renewSender sends from a new socket with the same address, and so with an empty buffer.
//
// Linux charges a datagram to its socket until it leaves the host, and holds those for a dead
// neighbour for seconds while it asks ARP. A few dead hosts so fill a buffer of any size, and
// nothing frees it. The kernel still bounds what it holds, per neighbour and per interface.
func (u *UDP) renewSender() error {
	// Only now is the port opened to sharing. Another replica binds without asking for that, and is still refused.
	if err := unix.SetsockoptInt(u.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
		return err
	}
	spare, err := unix.Socket(u.family(), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := u.sharePort(spare); err != nil {
		return errors.Join(err, unix.Close(spare))
	}
	_ = u.closeSpare() // The descriptor is gone either way, and what it had queued still leaves.
	u.sender = spare
	return nil
}

// sharePort binds a spare socket, and has all that arrives go to the port's first socket.
func (u *UDP) sharePort(spare int) error {
	if err := unix.SetsockoptInt(spare, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
		return err
	}
	if err := u.bind(spare); err != nil {
		return err
	}
	pickFirst := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 0}
	return unix.SetsockoptSockFprog(spare, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: 1, Filter: &pickFirst})
}
