package loan

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

// stream is a socket in Go's poller: a TCP connection at first, and a file after a loan.
type stream interface {
	io.ReadWriteCloser
	syscall.Conn
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Socket is a net.Conn that can be lent. During a loan only its client's turns may
// use it, with Take and Give, but anyone may call Close, and SetReadDeadline, which brings about a turn.
type Socket struct {
	local, remote net.Addr

	// mu keeps other goroutines from a stream that is being replaced.
	mu sync.Mutex
	// stream is nil during a loan, since Go's poller would wake a thread for each command.
	stream stream
	closed bool
	rouse  func()

	fd, borrower int
	// readable says that a read may find something, and ended that it always will, if only the end.
	readable, ended bool
}

// NewSocket takes a connection over. It returns nil, and leaves it alone, if it could never be lent.
func NewSocket(c net.Conn) *Socket {
	tcp, ok := c.(*net.TCPConn)
	if !ok || !Possible {
		return nil
	}
	return &Socket{local: c.LocalAddr(), remote: c.RemoteAddr(), stream: tcp}
}

func (s *Socket) leavePoller(borrower int, rouse func()) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if control(s.stream, func(fd int) (err error) { s.fd, err = duplicate(fd); return err }) != nil {
		return false
	}
	_ = s.stream.Close() // The duplicate keeps the connection open.
	s.stream, s.rouse, s.borrower, s.readable, s.ended = nil, rouse, borrower, false, false
	return true
}

// rejoinPoller needs no new descriptor, so it works when there are none left.
func (s *Socket) rejoinPoller() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream, s.rouse = os.NewFile(uintptr(s.fd), "client"), nil; s.closed {
		_ = s.stream.Close()
	}
}

func control(s stream, f func(fd int) error) (err error) {
	raw, failure := s.SyscallConn()
	if failure == nil {
		failure = raw.Control(func(fd uintptr) { err = f(int(fd)) })
	}
	return errors.Join(failure, err)
}

// Borrower is a small number that stands for the loop of the current loan.
func (s *Socket) Borrower() int { return s.borrower }

// Take is Read during a loan. It returns zero and no error if nothing has arrived.
func (s *Socket) Take(p []byte) (int, error) {
	if !s.readable {
		return 0, nil
	}
	n, errno := receive(s.fd, p)
	// What arrives after a short read is announced anew.
	s.readable = n == len(p) || s.ended
	switch {
	case errno == syscall.EAGAIN:
		s.readable = false
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

// Give is Write during a loan. It writes as much as there is room for.
func (s *Socket) Give(p []byte) (int, error) {
	n, errno := send(s.fd, p)
	if errno != 0 && errno != syscall.EAGAIN {
		return 0, errno
	}
	return n, nil
}

func (s *Socket) Read(p []byte) (int, error)  { return s.stream.Read(p) }
func (s *Socket) Write(p []byte) (int, error) { return s.stream.Write(p) }

// LocalAddr implements net.Conn.
func (s *Socket) LocalAddr() net.Addr { return s.local }

// RemoteAddr implements net.Conn.
func (s *Socket) RemoteAddr() net.Addr { return s.remote }

// SyscallConn implements syscall.Conn.
func (s *Socket) SyscallConn() (syscall.RawConn, error) { return s.stream.SyscallConn() }

// CloseWrite ends the sending half.
func (s *Socket) CloseWrite() error {
	return control(s.stream, func(fd int) error { return syscall.Shutdown(fd, syscall.SHUT_WR) })
}

// Close ends the connection at once. A lent descriptor is freed when it comes back.
func (s *Socket) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed = true; s.stream == nil {
		return syscall.Shutdown(s.fd, syscall.SHUT_RDWR)
	}
	return s.stream.Close()
}

// SetReadDeadline implements net.Conn. A loan forgets the deadlines.
func (s *Socket) SetReadDeadline(t time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stream == nil {
		s.rouse()
		return nil
	}
	return s.stream.SetReadDeadline(t)
}

// SetWriteDeadline implements net.Conn.
func (s *Socket) SetWriteDeadline(t time.Time) error { return s.stream.SetWriteDeadline(t) }

// SetDeadline implements net.Conn.
func (s *Socket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}
