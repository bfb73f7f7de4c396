package pmem

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

var errLocked = errors.New("is locked by another process; stop that one, or give each replica its own --data")

// Open opens and locks the store in a file or on a DAX device. It creates a
// file that does not exist, and grows one that has fewer registers than asked for.
func Open(path string, o Options) (*Store, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	s, err := openExisting(path, o)
	if _, missing := os.Lstat(path); err != nil && errors.Is(missing, fs.ErrNotExist) {
		s, err = createFile(path, o)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// OpenReadOnly opens a store that no replica has open, and never changes it.
func OpenReadOnly(path string) (*Store, error) {
	m, err := openMapping(path, os.O_RDONLY, Options{})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s := newStore(m)
	s.readOnly = true
	if err := s.load(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), m.Close())
	}
	s.header.witness(m.Traits())
	s.loadDirectory()
	return s, nil
}

func openExisting(path string, o Options) (s *Store, err error) {
	m, err := openMapping(path, os.O_RDWR, o)
	if err != nil {
		return nil, err
	}
	switch {
	case m.device:
		s, err = openOrCreate(m, o)
	case m.Size() == 0:
		err = errors.New("is empty; remove it, and a new data file is created in its place")
	default:
		s = newStore(m)
		if err = s.load(); err == nil {
			// Whoever created or moved the file may not have synced its name.
			err = syncName(path)
		}
		if err == nil {
			err = s.start(o)
		}
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return s, nil
}

// createFile builds the store under another name, which the next try reuses
// after a crash. That file's lock also keeps two creators apart.
func createFile(path string, o Options) (*Store, error) {
	dir := filepath.Dir(path)
	if dir == "/dev" {
		return nil, errors.New("there is no such device; `rmwpaxos doctor` lists the DAX devices")
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	draft := filepath.Join(dir, "."+filepath.Base(path)+".creating")
	m, err := openMapping(draft, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, o)
	if err != nil {
		if !errors.Is(err, errLocked) {
			_ = os.Remove(draft) // There may be none.
		}
		return nil, err
	}
	s := newStore(m)
	if _, err = os.Lstat(path); err == nil {
		err = errLocked // Another creator was quicker.
	} else if err = m.empty(); err == nil {
		err = s.create(o)
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err == nil {
		// A sync that has failed may seem to work at the next start, so the name goes again.
		draft = path
		err = errors.Join(syncDirectory(dir), syncName(path))
	}
	if err != nil {
		_ = os.Remove(draft) // The disk may refuse that too.
		return nil, errors.Join(err, m.Close())
	}
	return s, nil
}

// syncName syncs the directories that lead to path, up to the root of its file system.
func syncName(path string) error {
	path, err := filepath.Abs(path)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	for top := false; err == nil && !top; top = isMountPoint(path) {
		path = filepath.Dir(path)
		// A directory that this user cannot read or sync is none that a replica made.
		if err = syncDirectory(path); errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EROFS) {
			err = nil
		}
	}
	return err
}

func isMountPoint(path string) bool {
	var own, parent unix.Stat_t
	dir := filepath.Dir(path)
	return dir == path || unix.Stat(path, &own) == nil && unix.Stat(dir, &parent) == nil && own.Dev != parent.Dev
}

func syncDirectory(dir string) error {
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(syncFile(d), d.Close())
}

func lock(f *os.File, writable bool) error {
	how := unix.LOCK_SH
	if writable {
		how = unix.LOCK_EX
	}
	err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return errLocked
	}
	return os.NewSyscallError("flock", err)
}

// freeSpace is what an unprivileged user may still allocate on the file's disk, if that says.
func freeSpace(f *os.File) (bytes int64, known bool) {
	var stat unix.Statfs_t
	if err := unix.Fstatfs(int(f.Fd()), &stat); err != nil || stat.Blocks == 0 {
		return 0, false
	}
	return int64(min(stat.Bavail, math.MaxInt64/uint64(stat.Bsize)) * uint64(stat.Bsize)), true
}

// allocate gives the file real blocks, so that a full disk is an error now and not a fault later.
func allocate(f *os.File, from, to int64, d Durability) error {
	// On DAX, the first store to a block that is only reserved would wait for the file system's journal.
	if d != DAX {
		if err := reserve(f, from, to); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	zeros := make([]byte, min(to-from, 1<<20))
	for off := from; off < to; off += int64(len(zeros)) {
		if _, err := f.WriteAt(zeros[:min(int64(len(zeros)), to-off)], off); err != nil {
			return err
		}
	}
	return nil
}
