//go:build !linux || portable

package fabric

import (
	"errors"

	"golang.org/x/sys/unix"
)

// socketCalls holds the receive buffers where each datagram takes its own
// system call. The build tag "portable" lets Linux test this code.
type socketCalls struct {
	buffers [][maxUDPPayload]byte
}

func (c *socketCalls) init() { c.buffers = make([][maxUDPPayload]byte, MaxBatch) }

// growSocketBuffers takes the most room that the kernel grants.
func growSocketBuffers(fd int) {
	for _, option := range []int{unix.SO_RCVBUF, unix.SO_SNDBUF} {
		for size := socketBuffer; size > maxUDPPayload; size /= 2 {
			if unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, size) == nil {
				break
			}
		}
	}
}

// Send implements Fabric.
func (u *UDP) Send(batch []Datagram) (datagrams, bytes int) {
	for i := range batch {
		if d := &batch[i]; u.carries(d) && unix.Sendto(u.fd, d.Data, 0, u.sockaddr(d.Addr)) == nil {
			datagrams++
			bytes += len(d.Data)
		}
	}
	return datagrams, bytes
}

// Receive implements Fabric.
func (u *UDP) Receive() []Datagram {
	for i := range u.received {
		buffer := u.calls.buffers[i][:]
		n, from, err := unix.Recvfrom(u.fd, buffer, 0)
		if err != nil {
			return u.received[:i]
		}
		u.received[i] = Datagram{Addr: addrOfSockaddr(from), Data: buffer[:n]}
	}
	return u.received[:]
}

// Share needs Linux.
func (u *UDP) Share(more, offset int) ([]*UDP, error) {
	if u.steering = (steering{1, offset}); more > 0 {
		return nil, errors.New("several loops need Linux")
	}
	return nil, nil
}
