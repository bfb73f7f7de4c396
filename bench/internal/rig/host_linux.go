package rig

import (
	"fmt"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime is what processes have used so far. One that is gone counts as zero.
func CPUTime(pids ...int) (total time.Duration) {
	for _, pid := range pids {
		// This is clock_getcpuclockid, which counts nanoseconds where /proc counts ticks.
		var used unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|2), &used) == nil {
			total += time.Duration(used.Nano())
		}
	}
	return total
}

func fileSystem(dir string) string {
	var fs unix.Statfs_t
	if unix.Statfs(dir, &fs) != nil {
		return "an unknown file system"
	}
	names := map[uint32]string{
		unix.TMPFS_MAGIC: "tmpfs", unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "xfs",
		unix.BTRFS_SUPER_MAGIC: "btrfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs",
	}
	if name, known := names[uint32(fs.Type)]; known {
		return name
	}
	return fmt.Sprintf("file system %#x", fs.Type)
}

func endsWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
