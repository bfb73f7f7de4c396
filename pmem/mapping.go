package pmem

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"

	"github.com/edsrzf/mmap-go"
	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/process/prefetch"
)

var (
	errFault     = errors.New("memory fault: the medium has an error, the disk is full or the file was truncated; mend that, then run `rmwpaxos check PATH`")
	errOutOfFile = errors.New("access beyond the end of the file")
	errNotData   = errors.New("is neither a regular file nor a DAX device; give the path of a file, such as a.rmw in a directory")
)

// Every sync goes through these, so that tests can see it or make it fail.
var (
	syncFile    = (*os.File).Sync
	syncMapping = msync
)

// mapping is the Medium of a real file or DAX device.
type mapping struct {
	file             *os.File
	bytes            mmap.MMap
	traits           Traits
	device, writable bool
	// cachesPersist says that the platform saves the CPU's caches when the power fails.
	cachesPersist bool
}

func openMapping(path string, flag int, want Durability) (*mapping, error) {
	// Opening a device or a pipe can have effects of its own, so look first.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !hostSysfs.isDAXDevice(info) {
		return nil, errNotData
	}
	f, err := os.OpenFile(path, flag, 0o600)
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return nil, fmt.Errorf("cannot be opened: %w", pathErr.Err)
	}
	m := &mapping{file: f, writable: flag&os.O_RDWR != 0}
	if err := m.attach(want); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return m, nil
}

func (m *mapping) attach(want Durability) error {
	if err := lock(m.file, m.writable); err != nil {
		return err
	}
	info, err := m.file.Stat()
	if err != nil {
		return err
	}
	size := info.Size()
	if m.device = hostSysfs.isDAXDevice(info); m.device {
		if size, err = hostSysfs.deviceSize(info); err != nil {
			return err
		}
	}
	if m.traits.Durability, err = m.chooseDurability(want); err != nil {
		return err
	}
	boot, err := bootID()
	if err != nil && want == Volatile {
		return fmt.Errorf("--durability volatile needs to notice reboots: %w; use --durability page", err)
	}
	m.traits.Boot = xxh3.HashString(boot) | 1
	regions := hostSysfs.regionsUnder(info)
	m.traits.ShutdownStamp = hostSysfs.shutdownStamp(regions)
	m.cachesPersist = m.traits.Durability == DAX && len(regions) > 0 && hostSysfs.persistenceDomain() == cpuCacheDomain
	return m.remap(size)
}

func (m *mapping) chooseDurability(want Durability) (Durability, error) {
	switch {
	case !m.writable:
		return Page, nil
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

func (m *mapping) remap(size int64) (err error) {
	if err := m.unmap(); err != nil || size == 0 {
		return err
	}
	switch {
	case m.traits.Durability == DAX:
		m.bytes, err = mapSync(m.file, int(size), unix.PROT_READ|unix.PROT_WRITE)
	case m.writable:
		m.bytes, err = mmap.MapRegion(m.file, int(size), mmap.RDWR, 0, 0)
	default:
		m.bytes, err = mmap.MapRegion(m.file, int(size), mmap.RDONLY, 0, 0)
	}
	if err != nil {
		return fmt.Errorf("cannot map %d bytes: %w", size, err)
	}
	if m.writable {
		// Reading ahead would slow start-up, and make large folios that each sync writes whole.
		_ = unix.Madvise(m.bytes, unix.MADV_RANDOM)
	}
	return nil
}

func (m *mapping) unmap() error {
	if m.bytes == nil {
		return nil
	}
	return m.bytes.Unmap()
}

func (m *mapping) empty() error { return errors.Join(m.unmap(), m.file.Truncate(0)) }

func (m *mapping) Traits() Traits { return m.traits }

func (m *mapping) Size() int64 { return int64(len(m.bytes)) }

func (m *mapping) Grow(size int64) error {
	if size <= m.Size() {
		return nil
	}
	if m.device {
		return fmt.Errorf("has %d bytes and needs %d; lower --registers or --max-value, or use a larger device", m.Size(), size)
	}
	err := allocate(m.file, m.Size(), size, m.traits.Durability)
	if err == nil {
		err = syncFile(m.file)
	}
	if err != nil {
		err = fmt.Errorf("cannot grow to %d bytes: %w; make room, or lower --registers or --max-value", size, err)
		return errors.Join(err, m.file.Truncate(m.Size()))
	}
	return m.remap(size)
}

func (m *mapping) Prefetch(span Span) {
	if m.traits.Durability != DAX {
		start := span.Off &^ int64(os.Getpagesize()-1)
		_ = unix.Madvise(m.bytes[start:span.Off+span.Len], unix.MADV_WILLNEED) // It is only a hint.
	}
}

func (m *mapping) Warm(span Span) { prefetch.Bytes(m.bytes[span.Off:][:span.Len]) }

// catchFault turns SIGBUS into an error, and restores the goroutine's own setting.
func catchFault(before bool, err *error) {
	debug.SetPanicOnFault(before)
	if r := recover(); r != nil {
		if _, isFault := r.(interface{ Addr() uintptr }); !isFault {
			panic(r)
		}
		*err = errFault
	}
}

func (m *mapping) Load(dst []byte, off int64) (err error) {
	if off+int64(len(dst)) > m.Size() {
		return errOutOfFile
	}
	defer catchFault(debug.SetPanicOnFault(true), &err)
	copy(dst, m.bytes[off:])
	return nil
}

// Store relies on copy never splitting an aligned word, as the garbage collector does.
func (m *mapping) Store(off int64, src []byte) (err error) {
	if off+int64(len(src)) > m.Size() {
		return errOutOfFile
	}
	defer catchFault(debug.SetPanicOnFault(true), &err)
	copy(m.bytes[off:], src)
	return nil
}

func (m *mapping) Persist(spans []Span) (err error) {
	if m.traits.Durability == Page {
		return m.Sync(m.Size())
	}
	if m.cachesPersist {
		spans = nil
	}
	defer catchFault(debug.SetPanicOnFault(true), &err)
	flush(&m.bytes[0], spans)
	return nil
}

func (m *mapping) Sync(size int64) error {
	if m.device {
		return nil
	}
	return syncMapping(m.file, m.bytes[:size])
}

func (m *mapping) Reload() error {
	size := m.Size()
	if m.device || m.traits.Durability == DAX || size == 0 {
		return nil
	}
	// The kernel drops only pages that are clean, and that nobody maps.
	if err := m.unmap(); err != nil {
		return err
	}
	// An error may date from before the disk was mended. What it kept from the
	// disk was never acknowledged and is dropped, and a start syncs again.
	_ = syncFile(m.file)
	if err := dropCache(m.file); err != nil {
		return err
	}
	if err := m.remap(size); err != nil {
		return err
	}
	return verifyCache(m.file, m.bytes)
}

func (m *mapping) Close() error { return errors.Join(m.unmap(), m.file.Close()) }
