//go:build !linux || portable

package fabric

import (
	"errors"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// sleeper blocks a thread in poll(2), whose timeout counts in milliseconds.
type sleeper struct {
	watched     []unix.PollFd // the pipe first
	read, write *os.File
}

func (s *sleeper) open() (err error) {
	if s.read, s.write, err = os.Pipe(); err != nil {
		return err
	}
	s.watched = []unix.PollFd{{Fd: int32(s.read.Fd()), Events: unix.POLLIN}}
	return nil
}

func (s *sleeper) sleep(descriptors []int, timeout time.Duration) {
	s.watched = s.watched[:1]
	for _, fd := range descriptors {
		s.watched = append(s.watched, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	milliseconds := (min(timeout, time.Hour) + time.Millisecond - 1).Milliseconds()
	if _, err := unix.Poll(s.watched, int(milliseconds)); err == nil && s.watched[0].Revents != 0 {
		var wakes [64]byte
		_, _ = s.read.Read(wakes[:]) // what stays causes an early return, no more
	}
}

func (s *sleeper) interrupt() {
	_, _ = s.write.Write([]byte{0}) // fails only after close
}

func (s *sleeper) close() error { return errors.Join(s.write.Close(), s.read.Close()) }

// Watch fails here, so that connections stay with their goroutines.
func (*Waiter) Watch(int) error { return errors.ErrUnsupported }

// Unwatch has nothing to undo.
func (*Waiter) Unwatch(int) {}

// Arrivals has nothing to report.
func (*Waiter) Arrivals() []Arrival { return nil }

// Yield offers the core to other goroutines, for loops that poll.
func Yield() { runtime.Gosched() }
