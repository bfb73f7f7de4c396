package pmem

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// mapSync maps persistent memory so that flushing the CPU's caches is all that
// durability takes. mmap-go cannot pass these flags.
func mapSync(f *os.File, size, protection int) (mmap.MMap, error) {
	return unix.Mmap(int(f.Fd()), 0, size, protection, unix.MAP_SHARED_VALIDATE|unix.MAP_SYNC)
}

func msync(_ *os.File, b mmap.MMap, _ int64) error { return os.NewSyscallError("msync", b.Flush()) }

const directFlag = unix.O_DIRECT

// writeSynced relies on O_DSYNC, which syncs no other part of the file.
func writeSynced(f *os.File, b []byte, off int64) error {
	_, err := f.WriteAt(b, off)
	return err
}

// identityOf tells a file from its copies, even from one that has got its inode number.
func identityOf(f *os.File) string {
	var stat unix.Statx_t
	if unix.Statx(int(f.Fd()), "", unix.AT_EMPTY_PATH, unix.STATX_INO|unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 {
		return rand.Text()
	}
	return fmt.Sprint(stat.Dev_major, stat.Dev_minor, stat.Ino, stat.Btime)
}

func reserve(f *os.File, from, to int64) error {
	for {
		if err := unix.Fallocate(int(f.Fd()), 0, from, to-from); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func punchHole(f *os.File, off, size int64) error {
	return os.NewSyscallError("fallocate", unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, size))
}

func bootID() (string, error) {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(id), err
}

var fileSystemNames = map[int64]string{
	unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "xfs", unix.TMPFS_MAGIC: "tmpfs",
	unix.BTRFS_SUPER_MAGIC: "btrfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs", unix.NFS_SUPER_MAGIC: "nfs",
	unix.V9FS_MAGIC: "9p", unix.FUSE_SUPER_MAGIC: "fuse", unix.RAMFS_MAGIC: "ramfs",
}

func fileSystemOf(f *os.File) string {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &stat) != nil {
		return "an unknown file system"
	}
	if name, ok := fileSystemNames[stat.Type]; ok {
		return name
	}
	return fmt.Sprintf("file system type %#x", stat.Type)
}
