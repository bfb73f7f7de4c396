package pmem

import (
	"os"
	"testing"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// WatchSyncs calls before ahead of each real sync of the test, which fails if that does.
// part is what is synced or written at off, or nil for a whole file or directory.
func WatchSyncs(t *testing.T, before func(f *os.File, part []byte, off int64) error) {
	file, mapping, write := syncFile, syncMapping, writeDurably
	t.Cleanup(func() { syncFile, syncMapping, writeDurably = file, mapping, write })
	writeDurably = func(f *os.File, b []byte, off int64) error {
		if flags, err := unix.FcntlInt(f.Fd(), unix.F_GETFL, 0); err != nil || flags&unix.O_DSYNC == 0 {
			t.Errorf("a write is not durable: flags %#o, error %v", flags, err)
		}
		if err := before(f, b, off); err != nil {
			return err
		}
		return write(f, b, off)
	}
	syncFile = func(f *os.File) error {
		if err := before(f, nil, 0); err != nil {
			return err
		}
		return file(f)
	}
	syncMapping = func(f *os.File, b mmap.MMap, off int64) error {
		if err := before(f, b, off); err != nil {
			return err
		}
		return mapping(f, b, off)
	}
}
