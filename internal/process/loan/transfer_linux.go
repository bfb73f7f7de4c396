//go:build !portable && !race

package loan

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

func receive(fd int, p []byte) (int, syscall.Errno) { return transfer(unix.SYS_RECVFROM, fd, p) }
func send(fd int, p []byte) (int, syscall.Errno)    { return transfer(unix.SYS_SENDTO, fd, p) }

// transfer never blocks, so the scheduler need not hear of it.
func transfer(call uintptr, fd int, p []byte) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
