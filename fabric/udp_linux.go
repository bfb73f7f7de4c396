//go:build !portable

package fabric

import (
	"encoding/binary"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sendBatch is the most datagrams in one system call: a 64 KiB value for two
// peers on Ethernet fits.
const sendBatch = 128

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// rawSockaddr holds a sockaddr_in or a sockaddr_in6.
type rawSockaddr [unix.SizeofSockaddrInet6]byte

// socketCalls holds the arguments of sendmmsg and recvmmsg, linked up once.
type socketCalls struct {
	out        [sendBatch]mmsghdr
	outVectors [sendBatch]unix.Iovec
	outNames   [sendBatch]rawSockaddr
	in         [MaxBatch]mmsghdr
	inVectors  [MaxBatch]unix.Iovec
	inNames    [MaxBatch]rawSockaddr
	buffers    [][maxUDPPayload]byte
	// polling says that the last Receive found nothing.
	polling bool
}

func (c *socketCalls) init() {
	for i := range c.out {
		c.out[i].Name, c.out[i].Iov, c.out[i].Iovlen = &c.outNames[i][0], &c.outVectors[i], 1
	}
	c.buffers = make([][maxUDPPayload]byte, MaxBatch)
	for i := range c.in {
		c.inVectors[i] = unix.Iovec{Base: &c.buffers[i][0], Len: maxUDPPayload}
		c.in[i].Name, c.in[i].Iov, c.in[i].Iovlen = &c.inNames[i][0], &c.inVectors[i], 1
		c.in[i].Namelen = unix.SizeofSockaddrInet6
	}
}

// growSocketBuffers asks for room for bursts. Without privilege the kernel
// grants up to net.core.rmem_max, and less room only means more loss.
func growSocketBuffers(fd int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	}
}

// ReceiveBuffer returns the bytes that the kernel granted for arriving datagrams,
// in the unit of net.core.rmem_max, and how many datagrams it has dropped.
func (u *UDP) ReceiveBuffer() (size int, overflowed uint64) {
	var info [unix.SK_MEMINFO_VARS]uint32
	length := uint32(unsafe.Sizeof(info))
	// After a failure both are zero.
	_, _, _ = syscall.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(u.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&length)), 0)
	// The kernel doubles what it grants, for its own bookkeeping.
	return int(info[unix.SK_MEMINFO_RCVBUF] / 2), uint64(info[unix.SK_MEMINFO_DROPS])
}

// Send implements Fabric.
func (u *UDP) Send(batch []Datagram) (datagrams, bytes int) {
	c, renewable := &u.calls, true
	for len(batch) > 0 {
		n := 0
		for ; len(batch) > 0 && n < sendBatch; batch = batch[1:] {
			if d := &batch[0]; u.carries(d) {
				c.out[n].Namelen = c.outNames[n].set(d.Addr, u.ipv6)
				c.outVectors[n].Base = &d.Data[0]
				c.outVectors[n].SetLen(len(d.Data))
				n++
			}
		}
		for rest, renewed := c.out[:n], false; len(rest) > 0; {
			sent, errno := send(u.sender, rest)
			for i := range sent {
				bytes += int(rest[i].length)
			}
			datagrams += sent
			switch {
			case sent > 0:
				// The kernel stops at the first datagram that fails, and says why only if it is the first of a call.
				rest, renewed = rest[sent:], false
			case errno == unix.EAGAIN && renewable && !renewed:
				renewable, renewed = u.renewSender() == nil, true
			default:
				rest = rest[1:]
			}
		}
	}
	return datagrams, bytes
}

// Receive implements Fabric.
func (u *UDP) Receive() []Datagram {
	c := &u.calls
	var count int
	if c.polling {
		count, _ = receiveOne(u.fd, &c.in[0])
	} else {
		count, _ = transfer(unix.SYS_RECVMMSG, u.fd, c.in[:])
	}
	c.polling = count == 0
	received := u.received[:count]
	for i := range received {
		received[i] = Datagram{Addr: c.inNames[i].get(u.ipv6), Data: c.buffers[i][:c.in[i].length]}
	}
	return received
}

// transfer returns how many datagrams the call moved. It never blocks, so the
// scheduler need not hear of it.
func transfer(call uintptr, fd int, headers []mmsghdr) (int, unix.Errno) {
	n, _, errno := syscall.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func send(fd int, headers []mmsghdr) (int, unix.Errno) {
	if len(headers) == 1 {
		return sendOne(fd, &headers[0])
	}
	return transfer(unix.SYS_SENDMMSG, fd, headers)
}

// sendOne and receiveOne are transfer for one datagram, where the plain calls are cheaper.
func sendOne(fd int, h *mmsghdr) (int, unix.Errno) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(h.Iov.Base)), uintptr(h.Iov.Len),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(h.Name)), uintptr(h.Namelen))
	return h.moved(n, errno)
}

func receiveOne(fd int, h *mmsghdr) (int, unix.Errno) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(h.Iov.Base)), uintptr(h.Iov.Len),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(h.Name)), uintptr(unsafe.Pointer(&h.Namelen)))
	return h.moved(n, errno)
}

func (h *mmsghdr) moved(bytes uintptr, errno unix.Errno) (datagrams int, _ unix.Errno) {
	if errno != 0 {
		return 0, errno
	}
	h.length = uint32(bytes)
	return 1, 0
}

func (s *rawSockaddr) set(a Addr, ipv6 bool) (length uint32) {
	binary.BigEndian.PutUint16(s[2:], a.port)
	if !ipv6 {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		copy(s[4:], a.host[12:])
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	copy(s[8:], a.host[:])
	binary.NativeEndian.PutUint32(s[24:], a.index)
	return unix.SizeofSockaddrInet6
}

func (s *rawSockaddr) get(ipv6 bool) Addr {
	port := binary.BigEndian.Uint16(s[2:])
	if !ipv6 {
		return Addr{kind: kindUDP, host: netip.AddrFrom4([4]byte(s[4:])).As16(), port: port}
	}
	return Addr{kind: kindUDP, host: [16]byte(s[8:]), port: port, index: binary.NativeEndian.Uint32(s[24:])}
}
