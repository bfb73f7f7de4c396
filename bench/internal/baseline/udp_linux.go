package baseline

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"strconv"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// socket makes one raw system call to send and one to receive, as a C program
// would. Neither Go's poller nor its scheduler hears of them.
type socket struct {
	fd  int
	own fabric.Addr
	// sizes is a closed fabric at the same address, which still knows the MTUs.
	sizes   fabric.Fabric
	headers []messageHeader
	buffer  [64 << 10]byte
}

// messageHeader is the kernel's struct mmsghdr.
type messageHeader struct {
	unix.Msghdr
	_ uint32
}

func open(p Place, verbs bool) (endpoint, error) {
	if verbs {
		return openFabric(p, verbs)
	}
	sizes, err := p.Open(false)
	if err != nil {
		return nil, err
	}
	s, family := &socket{sizes: sizes}, unix.AF_INET6
	if p.IP.Is4() {
		family = unix.AF_INET
	}
	if s.fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, errors.Join(err, sizes.Close())
	}
	timeout, name := unix.NsecToTimeval(int64(patience)), nameOf(netip.AddrPortFrom(sizes.Addr().AddrPort().Addr(), 0))
	size := uint32(len(name))
	err = errors.Join(sizes.Close(), s.withName(unix.SYS_BIND, name), unix.SetsockoptTimeval(s.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout))
	if _, _, errno := unix.Syscall(unix.SYS_GETSOCKNAME, uintptr(s.fd), uintptr(unsafe.Pointer(&name[0])), uintptr(unsafe.Pointer(&size))); errno != 0 {
		err = errors.Join(err, errno)
	}
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	s.own = fabric.UDPAddr(netip.AddrPortFrom(p.IP, binary.BigEndian.Uint16(name[2:])))
	return s, nil
}

// nameOf is the kernel's struct sockaddr_in or sockaddr_in6.
func nameOf(addr netip.AddrPort) []byte {
	if addr.Addr().Is4() {
		name := binary.BigEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, unix.AF_INET), addr.Port())
		return append(append(name, addr.Addr().AsSlice()...), make([]byte, 8)...)
	}
	name := binary.BigEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, unix.AF_INET6), addr.Port())
	scope, _ := strconv.ParseUint(addr.Addr().Zone(), 10, 32) // A fabric.Addr has a number there, or nothing.
	return binary.NativeEndian.AppendUint32(append(append(name, 0, 0, 0, 0), addr.Addr().AsSlice()...), uint32(scope))
}

func (s *socket) withName(call uintptr, name []byte) error {
	if _, _, errno := unix.Syscall(call, uintptr(s.fd), uintptr(unsafe.Pointer(&name[0])), uintptr(len(name))); errno != 0 {
		return errno
	}
	return nil
}

func (s *socket) addr() fabric.Addr      { return s.own }
func (s *socket) mtu(to fabric.Addr) int { return s.sizes.MTU(to) }

func (s *socket) connect(peers []fabric.Addr, datagrams [][]byte) error {
	for _, peer := range peers {
		name := nameOf(peer.AddrPort())
		for _, data := range datagrams {
			header := unix.Msghdr{Iov: &unix.Iovec{Base: &data[0]}, Iovlen: 1}
			if header.Iov.SetLen(len(data)); len(peers) > 1 {
				header.Name, header.Namelen = &name[0], uint32(len(name))
			}
			s.headers = append(s.headers, messageHeader{Msghdr: header})
		}
	}
	if len(peers) > 1 {
		return nil
	}
	// A connected socket spares the kernel a route lookup per datagram.
	return s.withName(unix.SYS_CONNECT, nameOf(peers[0].AddrPort()))
}

// send ignores errors: the caller treats them as loss.
func (s *socket) send() {
	if only := s.headers[0].Iov; len(s.headers) == 1 {
		_, _, _ = syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(only.Base)), uintptr(only.Len), 0, 0, 0)
		return
	}
	_, _, _ = syscall.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.headers[0])), uintptr(len(s.headers)), 0, 0, 0)
}

func (s *socket) receive(block bool) []byte {
	flags := uintptr(unix.MSG_DONTWAIT)
	if block {
		flags = 0
	}
	n, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&s.buffer[0])), uintptr(len(s.buffer)), flags, 0, 0)
	if errno != 0 {
		return nil
	}
	return s.buffer[:n]
}

func (s *socket) close() error { return unix.Close(s.fd) }
