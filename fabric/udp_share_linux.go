//go:build !portable

package fabric

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// Share opens more sockets on the port. A datagram goes to the one that its byte at
// offset names, counting u as zero, and to u if there is no such socket.
func (u *UDP) Share(more, offset int) ([]*UDP, error) {
	u.steering = steering{sockets: 1 + more, offset: offset}
	var others []*UDP
	for range more {
		fd, err := u.joinPort()
		if err != nil {
			for _, other := range others {
				err = errors.Join(err, other.Close())
			}
			u.steering = steering{}
			return nil, fmt.Errorf("share UDP port %s among loops: %w", u.addr.AddrPort(), err)
		}
		other := &UDP{fd: fd, sender: fd, ipv6: u.ipv6, addr: u.addr, mtu: u.mtu, loopbackMTU: u.loopbackMTU, steering: u.steering}
		other.calls.init()
		others = append(others, other)
	}
	return others, nil
}

// renewSender sends from a new socket with the same address, and so with an empty buffer.
//
// Linux charges a datagram to its socket until it leaves the host, and holds those for a dead
// neighbour for seconds while it asks ARP. A few dead hosts so fill a buffer of any size, and
// nothing frees it. The kernel still bounds what it holds, per neighbour and per interface.
func (u *UDP) renewSender() error {
	spare, err := u.joinPort()
	if err != nil {
		return err
	}
	_ = u.closeSpare() // The descriptor is gone either way, and what it had queued still leaves.
	u.sender = spare
	return nil
}

// joinPort binds another socket to the port. The kernel numbers those in the order of their binding.
func (u *UDP) joinPort() (int, error) {
	// Only now is the port opened to sharing. Another replica binds without asking for that, and is still refused.
	if err := unix.SetsockoptInt(u.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
		return -1, err
	}
	fd, err := unix.Socket(u.family(), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	if err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err == nil {
		err = u.bind(fd)
	}
	if err == nil {
		err = u.steering.attach(fd)
	}
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// attach sets the program that picks among all of the port's sockets. It never picks a spare one.
func (s steering) attach(fd int) error {
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: uint32(s.offset)},
		{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K, K: uint32(s.sockets), Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_A},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}
