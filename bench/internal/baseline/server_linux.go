package baseline

import (
	"bytes"
	"errors"
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// server is the least that a replicated Redis port can do. It stores nothing, and parses nothing but the star that starts a command.
type server struct {
	caller
	epoll, listener int
	events          [256]unix.EpollEvent
	input           [64 << 10]byte
	batch           []pending
	replies         []byte
}

type pending struct{ socket, commands int }

const reply = ":0\r\n"

// Serve is the bare server: one epoll loop, which answers each batch of commands after one exchange. It ends only if that fails.
func (e *Exchange) Serve(listener *net.TCPListener, mode Mode) error {
	file, err := listener.File()
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	s := &server{caller: e.caller(mode), listener: int(file.Fd())}
	s.replies = bytes.Repeat([]byte(reply), len(s.input))
	// The clients' sockets are to be in no other epoll set, not even Go's.
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	err = errors.Join(listener.Close(), s.watch(s.listener, 0))
	for heard := time.Now(); err == nil; {
		timeout := -1
		if s.spins && time.Since(heard) < spinTime {
			timeout = 0
		}
		if n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.epoll), uintptr(unsafe.Pointer(&s.events[0])), uintptr(len(s.events)), uintptr(timeout), 0, 0); errno == 0 && n > 0 {
			err, heard = s.answer(s.events[:n]), time.Now()
		} else {
			fabric.Yield()
		}
	}
	return errors.Join(err, unix.Close(s.epoll))
}

func (s *server) watch(fd int, flags uint32) error {
	return unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | flags, Fd: int32(fd)})
}

func (s *server) accept() error {
	fd, _, err := unix.Accept4(s.listener, unix.SOCK_CLOEXEC)
	if err != nil {
		return err
	}
	return errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1), s.watch(fd, unix.EPOLLET))
}

func (s *server) answer(events []unix.EpollEvent) (err error) {
	s.batch = s.batch[:0]
	for _, event := range events {
		fd := int(event.Fd)
		if fd == s.listener {
			err = errors.Join(err, s.accept())
		} else if n := move(unix.SYS_RECVFROM, fd, s.input[:]); n > 0 {
			s.batch = append(s.batch, pending{fd, bytes.Count(s.input[:n], []byte("*"))})
		} else {
			_ = unix.Close(fd) // The client has left.
		}
	}
	if err != nil || len(s.batch) == 0 {
		return err
	}
	if _, err := s.exchange(); err != nil {
		return err
	}
	for _, p := range s.batch {
		move(unix.SYS_SENDTO, p.socket, s.replies[:p.commands*len(reply)])
	}
	return nil
}

func move(call uintptr, fd int, p []byte) int {
	n, _, _ := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	return int(n)
}
