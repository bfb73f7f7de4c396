package pmem

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

var errStaleCache = errors.New("the page cache shows data that is not on the disk, and another process keeps it there by mapping the file; stop that process, or reboot")

func dropCache(f *os.File) error {
	return os.NewSyscallError("fadvise", unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
}

// verifyCache compares the pages that dropCache left with the disk. Usually there are none.
func verifyCache(f *os.File, mapped []byte) error {
	if system := fileSystemOf(f); system == "tmpfs" || system == "ramfs" {
		return nil // The cache is all there is.
	}
	spans, err := cachedSpans(mapped)
	if err != nil || len(spans) == 0 {
		return err
	}
	disk, err := os.OpenFile(f.Name(), os.O_RDONLY|unix.O_DIRECT, 0)
	if errors.Is(err, unix.EINVAL) {
		return nil // This file system has no way to read past its cache.
	} else if err != nil {
		return err
	}
	// Direct reads need aligned memory.
	buffer, err := mmap.MapRegion(nil, 2*maxCachedSpan, mmap.RDWR, mmap.ANON, 0)
	if err != nil {
		return errors.Join(err, disk.Close())
	}
	for i := 0; i < len(spans) && err == nil; i++ {
		err = compareReads(f, disk, spans[i], buffer)
	}
	return errors.Join(err, buffer.Unmap(), disk.Close())
}

func compareReads(cache, disk *os.File, span Span, buffer []byte) error {
	cached, stored := buffer[:span.Len], buffer[maxCachedSpan:][:span.Len]
	n, err := cache.ReadAt(cached, span.Off)
	if err == nil || errors.Is(err, io.EOF) {
		// ReadAt would go on after the short read at the file's end, from an offset that is not aligned.
		_, err = unix.Pread(int(disk.Fd()), stored, span.Off)
	}
	if err != nil {
		return fmt.Errorf("cannot compare the page cache with the disk: %w; mend the disk, or reboot", err)
	}
	if !bytes.Equal(cached[:n], stored[:n]) {
		return errStaleCache
	}
	return nil
}

const maxCachedSpan = 1 << 20

// cachedSpans are the runs of whole pages that are in the page cache.
func cachedSpans(mapped []byte) (spans []Span, err error) {
	page := os.Getpagesize()
	cached := make([]byte, roundUp(len(mapped), page)/page)
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&mapped[0])), uintptr(len(mapped)), uintptr(unsafe.Pointer(&cached[0]))); errno != 0 {
		return nil, os.NewSyscallError("mincore", errno)
	}
	for i, state := range cached {
		off, last := int64(i)*int64(page), len(spans)-1
		switch {
		case state&1 == 0:
		case last >= 0 && spans[last].Off+spans[last].Len == off && spans[last].Len < maxCachedSpan:
			spans[last].Len += int64(page)
		default:
			spans = append(spans, Span{off, int64(page)})
		}
	}
	return spans, nil
}
