package pmem

import (
	"errors"
	"os"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

func mapSync(*os.File, int, int) (mmap.MMap, error) { return nil, errors.ErrUnsupported }

// msync also empties the drive's cache, which the system call does not do here.
func msync(f *os.File, b mmap.MMap) error {
	if err := b.Flush(); err != nil {
		return os.NewSyscallError("msync", err)
	}
	return f.Sync()
}

// Only on Linux is the page cache dropped and verified.
func dropCache(*os.File) error           { return nil }
func verifyCache(*os.File, []byte) error { return nil }

func reserve(*os.File, int64, int64) error { return errors.ErrUnsupported }

func bootID() (string, error) { return unix.Sysctl("kern.bootsessionuuid") }

func fileSystemOf(f *os.File) string {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &stat) != nil {
		return "an unknown file system"
	}
	return unix.ByteSliceToString(stat.Fstypename[:])
}
