//go:build !portable && race

package loan

import (
	"errors"
	"syscall"
)

// These calls are slower than raw ones, but tell the race detector that a write comes before the read that gets it.

func receive(fd int, p []byte) (int, syscall.Errno) { return outcome(syscall.Read(fd, p)) }
func send(fd int, p []byte) (int, syscall.Errno)    { return outcome(syscall.Write(fd, p)) }

func outcome(n int, err error) (int, syscall.Errno) {
	errno, _ := errors.AsType[syscall.Errno](err)
	return max(n, 0), errno
}
