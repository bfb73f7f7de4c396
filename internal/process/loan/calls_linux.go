//go:build !portable

package loan

import "golang.org/x/sys/unix"

// Possible says whether this build lends sockets.
const Possible = true

// duplicate stays clear of the standard streams, on which a broken pipe would end the process.
func duplicate(fd int) (int, error) { return unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 3) }
