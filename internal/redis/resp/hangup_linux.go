package resp

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// hungUp asks the kernel whether the client has closed its end. It does not block, and may run beside a read.
func (s *socket) hungUp() (closed bool) {
	conn, ok := s.raw.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			events := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}
			for err := error(unix.EINTR); err == unix.EINTR; { //nolint:errorlint // A bare errno.
				_, err = unix.Poll(events, 0)
			}
			closed = events[0].Revents != 0
		})
	}
	return closed || err != nil
}
