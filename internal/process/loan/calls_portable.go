//go:build !linux || portable

package loan

import "syscall"

// Possible says whether this build lends sockets.
const Possible = false

func duplicate(int) (int, error)               { return 0, syscall.ENOSYS }
func receive(int, []byte) (int, syscall.Errno) { return 0, syscall.ENOSYS }
func send(int, []byte) (int, syscall.Errno)    { return 0, syscall.ENOSYS }
