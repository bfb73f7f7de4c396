package pmem

import (
	"errors"
	"os"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

func mapSync(*os.File, int, int) (mmap.MMap, error) { return nil, errors.ErrUnsupported }

// syncMapping also empties the drive's cache, which msync does not do here.
func syncMapping(f *os.File, b mmap.MMap) error {
	if err := b.Flush(); err != nil {
		return os.NewSyscallError("msync", err)
	}
	return f.Sync()
}

func reserve(*os.File, int64, int64) error { return errors.ErrUnsupported }

func bootID() (string, error) { return unix.Sysctl("kern.bootsessionuuid") }

func fileSystemOf(f *os.File) string {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &stat) != nil {
		return "an unknown file system"
	}
	return unix.ByteSliceToString(stat.Fstypename[:])
}
