package rig

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime is zero, because macOS tells it only through cgo.
func CPUTime(...int) time.Duration { return 0 }

func fileSystem(dir string) string {
	var fs unix.Statfs_t
	if unix.Statfs(dir, &fs) != nil {
		return "an unknown file system"
	}
	return unix.ByteSliceToString(fs.Fstypename[:])
}

// endsWithParent leaves the child in this process group, which is all that macOS offers.
func endsWithParent() *syscall.SysProcAttr { return nil }
