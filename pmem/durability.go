package pmem

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// chooseDurability is told why the memory under the mapping is volatile, if it is.
func (m *mapping) chooseDurability(want Durability, volatile string) (Durability, error) {
	switch {
	case !m.writable:
		return Page, nil
	case volatile != "" && want == Volatile:
		return Volatile, nil
	case volatile != "":
		return 0, notDurable(volatile)
	case m.device && want != Auto && want != DAX:
		return 0, fmt.Errorf("is a DAX device, which has no --durability %s; use --durability dax", want)
	case want == Page || want == Volatile:
		return want, nil
	}
	granted := m.device || grantsDAX(m.file)
	switch {
	case granted && flushName != "":
		return DAX, nil
	case want == Auto && !m.device:
		return Page, nil
	case granted:
		return 0, errors.New("this build cannot flush this CPU's caches; use a file with --durability page")
	}
	return 0, fmt.Errorf("--durability dax: the file is on %s without DAX; put it on persistent memory mounted with -o dax=always, or use --durability page", fileSystemOf(m.file))
}

// grantsDAX asks the kernel, which does not mind that the file may be empty.
func grantsDAX(f *os.File) bool {
	b, err := mapSync(f, os.Getpagesize(), unix.PROT_READ)
	return err == nil && b.Unmap() == nil
}

// Settle flushes what Persist has left to the platform, and drains the memory controller's queues.
func (m *mapping) Settle(span Span) error {
	if m.cachesPersist {
		// A flush cannot be preempted, so a large file takes many.
		const step = 1 << 20
		for off, end := span.Off, span.Off+span.Len; off < end; off += step {
			if err := m.flush([]Span{{off, min(step, end-off)}}); err != nil {
				return err
			}
		}
	}
	for _, region := range m.regions {
		// Only root may, and only some platforms can. The queues soon drain by themselves.
		if f, err := os.OpenFile(filepath.Join(region, "deep_flush"), os.O_WRONLY, 0); err == nil {
			_, _ = f.WriteString("1")
			_ = f.Close()
		}
	}
	return nil
}
