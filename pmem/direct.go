package pmem

import (
	"errors"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// alignedBytes is zeroed memory that starts at a multiple of blockSize, as direct I/O needs.
func alignedBytes(n int) []byte {
	b := make([]byte, n+blockSize)
	skip := int(-uintptr(unsafe.Pointer(&b[0])) % blockSize)
	return b[skip : skip+n : skip+n]
}

// openDirect opens the file a second time. A start does that, before any task can.
func (m *mapping) openDirect() error {
	if m.direct != nil {
		return nil
	}
	flag := os.O_RDONLY
	if m.writable {
		flag = os.O_RDWR | unix.O_DSYNC
	}
	f, err := os.OpenFile(m.file.Name(), flag|directFlag, 0)
	if errors.Is(err, unix.EINVAL) {
		// This file system has no way past its cache. A write is durable all the same.
		f, err = os.OpenFile(m.file.Name(), flag, 0)
	}
	if err != nil {
		return err
	}
	first, err := m.file.Stat()
	if second, otherErr := f.Stat(); err != nil || otherErr != nil || !os.SameFile(first, second) {
		return errors.Join(errors.New("was replaced while it was being opened"), err, otherErr, f.Close())
	}
	m.direct = f
	return nil
}

func (m *mapping) WriteDirect(off int64, src []byte) error {
	if err := m.openDirect(); err != nil {
		return err
	}
	// The write would hide that, by making the file long again.
	if m.isTruncated() {
		return errors.New("the file was truncated")
	}
	return writeDurably(m.direct, src, off)
}

// isTruncated looks at the mapping first, because a growth lengthens the file before the mapping.
func (m *mapping) isTruncated() bool {
	mapped := m.Size()
	size, err := m.file.Seek(0, io.SeekEnd)
	return err != nil || size < mapped
}

func (m *mapping) ReadDirect(dst []byte, off int64) error {
	if err := m.openDirect(); err != nil {
		return err
	}
	_, err := io.ReadFull(io.NewSectionReader(m.direct, off, int64(len(dst))), dst)
	return err
}
