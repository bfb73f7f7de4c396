//go:build !portable

package fabric

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxArrivals is the most streams that one call of Arrivals reports.
const maxArrivals = 128

// streams is an epoll set within the sleeper's. It stays there, muted between
// sleeps, because adding it takes the kernel a look at each of its sockets.
type streams struct {
	count    atomic.Int32
	epoll    int
	events   []unix.EpollEvent // nil until the set exists
	arrivals []Arrival
}

// Watch adds a connected socket to those that end a Wait, until Arrivals has reported them.
// Watch, Unwatch and Arrivals must not overlap each other, and a Wait under way may miss the socket.
func (w *Waiter) Watch(socket int) error {
	s := &w.sleeper.streams
	if s.events == nil {
		epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		if err != nil {
			return err
		}
		if err := unix.EpollCtl(w.sleeper.epoll, unix.EPOLL_CTL_ADD, epoll, &unix.EpollEvent{}); err != nil {
			return errors.Join(err, unix.Close(epoll))
		}
		s.epoll, s.events = epoll, make([]unix.EpollEvent, maxArrivals)
	}
	err := unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET, Fd: int32(socket)})
	if err == nil {
		s.count.Add(1)
	}
	return err
}

// Unwatch undoes a Watch that succeeded.
func (w *Waiter) Unwatch(socket int) {
	s := &w.sleeper.streams
	_ = unix.EpollCtl(s.epoll, unix.EPOLL_CTL_DEL, socket, nil) // fails only if Watch did
	s.count.Add(-1)
}

// Arrivals returns the watched sockets on which something has arrived since they were last
// reported, or before they were watched. It does not block. The slice is valid until the next call.
func (w *Waiter) Arrivals() []Arrival {
	s := &w.sleeper.streams
	if s.events == nil {
		return nil
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(s.epoll), uintptr(unsafe.Pointer(&s.events[0])), maxArrivals, 0, 0, 0)
	if errno != 0 {
		return nil
	}
	s.arrivals = s.arrivals[:0]
	for _, e := range s.events[:n] {
		s.arrivals = append(s.arrivals, Arrival{Socket: int(e.Fd), Ended: e.Events&^unix.EPOLLIN != 0})
	}
	return s.arrivals
}

// report chooses the events of the set that the sleeper hears of.
func (s *streams) report(sleeper int, events uint32) error {
	return unix.EpollCtl(sleeper, unix.EPOLL_CTL_MOD, s.epoll, &unix.EpollEvent{Events: events})
}

// ready reports what has arrived before a sleep. Unmuting announces that only if the sleeper does not list the set as ready already.
func (s *streams) ready() bool {
	set, now := unix.PollFd{Fd: int32(s.epoll), Events: unix.POLLIN}, unix.Timespec{}
	n, _, _ := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&set)), 1, uintptr(unsafe.Pointer(&now)), 0, 0, 0)
	return n != 0
}

func (s *streams) close() error {
	if s.events == nil {
		return nil
	}
	return unix.Close(s.epoll)
}
