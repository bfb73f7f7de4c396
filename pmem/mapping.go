package pmem

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/edsrzf/mmap-go"
	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/process/prefetch"
)

var (
	errFault     = errors.New("memory fault: the medium has an error, the disk is full or the file was truncated; mend that, then run `rmwpaxos check PATH`")
	errOutOfFile = errors.New("access beyond the end of the file")
	errNotData   = errors.New("is neither a regular file nor a DAX device; give the path of a file, such as a.rmw in a directory")
)

// Every sync goes through these, so that tests can see it or make it fail.
var (
	syncFile     = (*os.File).Sync
	syncMapping  = msync
	writeDurably = writeSynced
)

// largestFolio is the most that Linux caches in one piece, with pages of 4 KiB.
const largestFolio = 2 << 20

// mapping is the Medium of a real file or DAX device.
type mapping struct {
	file, direct *os.File
	// view maps the whole file. Those from before it grew stay until Close, since a task may be using one.
	view  atomic.Pointer[mmap.MMap]
	views []mmap.MMap
	// The kernel reports a failed write to one sync only, so syncs take turns and share the first error.
	syncing sync.Mutex
	syncErr error

	traits           Traits
	device, writable bool
	// cachesPersist says that the platform saves the CPU's caches when the power fails.
	cachesPersist bool
	// regions are those of the NVDIMMs under it.
	regions []string
	// clearing keeps a page from being cleared again after a store to it.
	clearing sync.Mutex
	log      *slog.Logger
}

func openMapping(path string, flag int, o Options) (*mapping, error) {
	// Opening a device or a pipe can have effects of its own, so look first.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !hostSysfs.isDAXDevice(info) {
		return nil, errNotData
	}
	f, err := os.OpenFile(path, flag, 0o600)
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return nil, fmt.Errorf("cannot be opened: %w", pathErr.Err)
	}
	m := &mapping{file: f, writable: flag&os.O_RDWR != 0, log: cmp.Or(o.Log, slog.New(slog.DiscardHandler))}
	m.view.Store(new(mmap.MMap))
	if err := m.attach(o.Durability); err != nil {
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
	if m.traits.Durability, err = m.chooseDurability(want, hostSysfs.volatileUnder(info)); err != nil {
		return err
	}
	boot, err := bootID()
	if err != nil && want == Volatile {
		return fmt.Errorf("--durability volatile needs to notice reboots: %w; use --durability page", err)
	}
	m.traits.Boot = xxh3.HashString(boot) | 1
	m.traits.Opener, m.traits.CacheUnit = xxh3.HashString(boot+identityOf(m.file))|1, largestFolio
	m.regions = hostSysfs.regionsUnder(info)
	m.traits.DIMMs, m.traits.KeepsErrors = hostSysfs.dimms(m.regions), m.device
	m.cachesPersist = m.traits.Durability == DAX && len(m.regions) > 0 && hostSysfs.persistenceDomain() == cpuCacheDomain
	return m.remap(size)
}

func (m *mapping) bytes() mmap.MMap { return *m.view.Load() }

func (m *mapping) remap(size int64) (err error) {
	var view mmap.MMap
	switch {
	case size == 0:
		return nil
	case m.traits.Durability == DAX:
		view, err = mapSync(m.file, int(size), unix.PROT_READ|unix.PROT_WRITE)
	case m.writable:
		view, err = mmap.MapRegion(m.file, int(size), mmap.RDWR, 0, 0)
	default:
		view, err = mmap.MapRegion(m.file, int(size), mmap.RDONLY, 0, 0)
	}
	if err != nil {
		return fmt.Errorf("cannot map %d bytes: %w", size, err)
	}
	if m.writable {
		// Reading ahead would slow start-up, and make large folios that each sync writes whole.
		_ = unix.Madvise(view, unix.MADV_RANDOM)
	}
	m.views = append(m.views, view)
	if old := *m.view.Swap(&view); len(old) > 0 {
		_ = unix.Madvise(old, unix.MADV_DONTNEED) // It only gives back the page tables.
	}
	return nil
}

func (m *mapping) unmap() (err error) {
	m.view.Store(new(mmap.MMap))
	for _, view := range m.views {
		err = errors.Join(err, view.Unmap())
	}
	m.views = nil
	return err
}

func (m *mapping) empty() error { return errors.Join(m.unmap(), m.file.Truncate(0)) }

func (m *mapping) Traits() Traits { return m.traits }

func (m *mapping) Size() int64 { return int64(len(m.bytes())) }

func (m *mapping) Grow(size int64) error {
	const remedy = "lower --registers or --value-room"
	had := m.Size()
	if size <= had {
		return nil
	}
	if m.device {
		return fmt.Errorf("%w: it needs %s, and the device has %s; %s, or use a larger device", ErrNoSpace, units.Rounded(size), units.Rounded(had), remedy)
	}
	if free, known := freeSpace(m.file); known && size-had > free {
		more := ""
		if had > 0 {
			more = " more"
		}
		return fmt.Errorf("%w: it needs %s%s, and its disk has %s free; make room, or %s", ErrNoSpace, units.Rounded(size-had), more, units.Rounded(free), remedy)
	}
	err := allocate(m.file, had, size, m.traits.Durability)
	if err == nil {
		if err := m.sync(func() error { return syncFile(m.file) }); err != nil {
			return errors.Join(fmt.Errorf("cannot grow to %s: %w", units.Rounded(size), err), m.file.Truncate(had))
		}
		err = m.remap(size)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%w: cannot grow to %s: %w; make room, or %s", ErrNoSpace, units.Rounded(size), err, remedy), m.file.Truncate(had))
	}
	return nil
}

// pages is the whole pages of a span.
func (m *mapping) pages(span Span) mmap.MMap {
	return m.bytes()[span.Off&^int64(os.Getpagesize()-1) : span.Off+span.Len]
}

func (m *mapping) Prefetch(span Span) {
	if m.traits.Durability != DAX {
		_ = unix.Madvise(m.pages(span), unix.MADV_WILLNEED) // It is only a hint.
	}
}

func (m *mapping) Warm(span Span) { prefetch.Bytes(m.bytes()[span.Off:][:span.Len]) }

func (m *mapping) Sync(span Span) error {
	if m.device {
		return nil
	}
	return m.sync(func() error { return syncMapping(m.file, m.pages(span), span.Off) })
}

func (m *mapping) sync(do func() error) error {
	m.syncing.Lock()
	defer m.syncing.Unlock()
	if m.syncErr == nil {
		m.syncErr = do()
	}
	return m.syncErr
}

func (m *mapping) ForgetErrors() {
	_ = syncMapping(m.file, m.pages(Span{0, 1}), 0)
	m.closeDirect()
}

// closeDirect has the next direct access open a descriptor that has no error to report.
func (m *mapping) closeDirect() {
	if m.direct != nil {
		_ = m.direct.Close() // Its writes were durable, or have failed.
		m.direct = nil
	}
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
	m.closeDirect()
	if err := dropCache(m.file); err != nil {
		return err
	}
	if err := m.remap(size); err != nil {
		return err
	}
	return verifyCache(m.file, m.bytes())
}

func (m *mapping) Close() error {
	m.closeDirect()
	return errors.Join(m.unmap(), m.file.Close())
}
