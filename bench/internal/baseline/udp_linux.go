package baseline

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// socket makes one raw system call to send and one to receive, as a C program
// would. Neither Go's poller nor its scheduler hears of them.
type socket struct {
	fd    int
	own   fabric.Addr
	peers int
	// headers are the kernel's struct mmsghdr.
	headers [Echoes]struct {
		unix.Msghdr
		_ uint32
	}
	names  [Echoes][unix.SizeofSockaddrInet4]byte
	vector unix.Iovec
	buffer [2048]byte
}

var loopback = [4]byte{127, 0, 0, 1}

func openUDP() (endpoint, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	timeout := unix.NsecToTimeval(int64(patience))
	err = errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback}), unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout))
	bound, nameErr := unix.Getsockname(fd)
	if err := errors.Join(err, nameErr); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	port := uint16(bound.(*unix.SockaddrInet4).Port)
	return &socket{fd: fd, own: fabric.UDPAddr(netip.AddrPortFrom(netip.AddrFrom4(loopback), port))}, nil
}

func (s *socket) addr() fabric.Addr { return s.own }

func (s *socket) connect(peers []fabric.Addr) error {
	// A connected socket spares the kernel a route lookup per datagram.
	if s.peers = len(peers); s.peers == 1 {
		return unix.Connect(s.fd, &unix.SockaddrInet4{Addr: loopback, Port: int(peers[0].AddrPort().Port())})
	}
	for i, peer := range peers {
		name := s.names[i][:]
		binary.NativeEndian.PutUint16(name, unix.AF_INET)
		binary.BigEndian.PutUint16(name[2:], peer.AddrPort().Port())
		copy(name[4:], loopback[:])
		s.headers[i].Msghdr = unix.Msghdr{Name: &name[0], Namelen: unix.SizeofSockaddrInet4, Iov: &s.vector, Iovlen: 1}
	}
	return nil
}

// send ignores errors: the caller treats them as loss.
func (s *socket) send(data []byte) {
	if s.peers == 1 {
		_, _, _ = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), 0, 0, 0)
		return
	}
	s.vector.Base = &data[0]
	s.vector.SetLen(len(data))
	_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.headers[0])), uintptr(s.peers), 0, 0, 0)
}

func (s *socket) receive(block bool) []byte {
	flags := uintptr(unix.MSG_DONTWAIT)
	if block {
		flags = 0
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&s.buffer[0])), uintptr(len(s.buffer)), flags, 0, 0)
	if errno != 0 {
		return nil
	}
	return s.buffer[:n]
}

func (s *socket) close() error { return unix.Close(s.fd) }
