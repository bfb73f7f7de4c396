package pmem

import (
	"crypto/rand"
	"errors"
	"os"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

func mapSync(*os.File, int, int) (mmap.MMap, error) { return nil, errors.ErrUnsupported }

// msync also empties the drive's cache, which the system call does not do here.
func msync(f *os.File, b mmap.MMap, _ int64) error {
	if err := b.Flush(); err != nil {
		return os.NewSyscallError("msync", err)
	}
	return f.Sync()
}

const directFlag = 0

func writeSynced(f *os.File, b []byte, off int64) error {
	if _, err := f.WriteAt(b, off); err != nil {
		return err
	}
	return f.Sync()
}

// identityOf is new at each start, which therefore syncs the whole file.
func identityOf(*os.File) string { return rand.Text() }

// Only on Linux is the page cache dropped and verified.
func dropCache(*os.File) error           { return nil }
func verifyCache(*os.File, []byte) error { return nil }

func reserve(*os.File, int64, int64) error { return errors.ErrUnsupported }

func punchHole(*os.File, int64, int64) error { return errors.ErrUnsupported }

func bootID() (string, error) { return unix.Sysctl("kern.bootsessionuuid") }

func fileSystemOf(f *os.File) string {
	var stat unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &stat) != nil {
		return "an unknown file system"
	}
	return unix.ByteSliceToString(stat.Fstypename[:])
}
