//go:build !portable

package fabric

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// sleeper parks in Go's poller on an epoll set of its own. The set holds a
// timerfd, because Go's timers fire no finer than 1 ms in an idle program. It
// holds the fabrics only during a sleep, so that a polling loop pays nothing.
type sleeper struct {
	epoll int
	timer int
	file  *os.File // epoll, as Go's poller knows it
	conn  syscall.RawConn
	step  func(uintptr) bool // watchOnce, bound once to spare an allocation

	streams     streams
	hearing     bool // whether this sleep has unmuted the streams
	descriptors []int
	timeout     time.Duration
	watching    bool
	alarm       time.Time // when the timer fires, at the earliest
}

func (s *sleeper) open() (err error) {
	s.step = s.watchOnce
	if s.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC); err != nil {
		return err
	}
	if s.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return errors.Join(err, unix.Close(s.timer))
	}
	// Go's poller adopts only descriptors that do not block.
	err = errors.Join(unix.SetNonblock(s.epoll, true), s.watch(s.timer))
	s.file = os.NewFile(uintptr(s.epoll), "epoll")
	if err == nil {
		// This fails if the poller refused the descriptor.
		err = s.file.SetReadDeadline(time.Time{})
	}
	if err == nil {
		s.conn, err = s.file.SyscallConn()
	}
	if err != nil {
		return errors.Join(err, s.close())
	}
	return nil
}

func (s *sleeper) watch(fd int) error {
	return unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN})
}

func (s *sleeper) sleep(descriptors []int, timeout time.Duration) {
	s.descriptors, s.timeout, s.watching = descriptors, timeout, false
	if s.conn.Read(s.step) != nil {
		_ = s.file.SetReadDeadline(time.Time{}) // undoes interrupt; open saw it work
	}
	if s.watching {
		for _, fd := range s.descriptors {
			_ = unix.EpollCtl(s.epoll, unix.EPOLL_CTL_DEL, fd, nil) // fails only if watch did
		}
	}
	if s.hearing {
		_ = s.streams.report(s.epoll, 0) // a failure costs early returns, no more
		s.hearing = false
	}
}

// watchOnce runs before the goroutine parks and again after it. Go's poller
// forgets earlier events just before the first run, so the arming belongs here.
func (s *sleeper) watchOnce(uintptr) (done bool) {
	if s.watching {
		return true
	}
	s.watching = true
	// A timer that is due sooner stays: an early return is cheaper than setting it each time.
	now := time.Now()
	if due := now.Add(s.timeout); !s.alarm.After(now) || due.Before(s.alarm) {
		if unix.TimerfdSettime(s.timer, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(s.timeout))}, nil) != nil {
			return true
		}
		s.alarm = due
	}
	for _, fd := range s.descriptors {
		if s.watch(fd) != nil {
			return true // the loop polls instead
		}
	}
	s.hearing = s.streams.count.Load() > 0
	return s.hearing && (s.streams.report(s.epoll, unix.EPOLLIN) != nil || s.streams.ready())
}

// interrupt readies the goroutine through a deadline in the past, without a system call.
func (s *sleeper) interrupt() {
	_ = s.file.SetReadDeadline(time.Unix(1, 0)) // fails only after close
}

func (s *sleeper) close() error {
	if err := s.file.Close(); err != nil {
		return err
	}
	return errors.Join(unix.Close(s.timer), s.streams.close())
}

// Yield offers the core to other threads, for loops that poll.
func Yield() { _, _, _ = syscall.RawSyscall6(unix.SYS_SCHED_YIELD, 0, 0, 0, 0, 0, 0) }
