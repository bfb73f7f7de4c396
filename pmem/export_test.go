package pmem

import (
	"os"
	"testing"

	"github.com/edsrzf/mmap-go"
)

// WatchSyncs calls before ahead of each real sync of the test, which fails if that does.
// mapped is the part of the file that is synced, or nil for a whole file or directory.
func WatchSyncs(t *testing.T, before func(f *os.File, mapped []byte) error) {
	file, mapping := syncFile, syncMapping
	t.Cleanup(func() { syncFile, syncMapping = file, mapping })
	syncFile = func(f *os.File) error {
		if err := before(f, nil); err != nil {
			return err
		}
		return file(f)
	}
	syncMapping = func(f *os.File, b mmap.MMap) error {
		if err := before(f, b); err != nil {
			return err
		}
		return mapping(f, b)
	}
}
