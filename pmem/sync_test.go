package pmem_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// syncedDisk holds only what real syncs have covered, whatever the file system does by itself.
type syncedDisk struct {
	// bytes is the one data file. Only a sync of the whole file changes its length.
	bytes []byte
	// names are the paths that a sync of their directory has seen.
	names []string
	// failIn counts down to a sync that fails.
	failIn int
}

func watchDisk(t *testing.T) *syncedDisk {
	d := &syncedDisk{}
	pmem.WatchSyncs(t, func(f *os.File, part []byte, off int64) error {
		if d.failIn--; d.failIn == 0 {
			return syscall.EIO
		}
		switch info := must(f.Stat()); {
		case info.IsDir():
			for _, name := range must(f.Readdirnames(0)) {
				d.names = append(d.names, filepath.Join(f.Name(), name))
			}
		case part == nil:
			d.bytes = must(io.ReadAll(io.NewSectionReader(f, 0, info.Size())))
		default:
			copy(d.bytes[min(off, int64(len(d.bytes))):], part)
		}
		return nil
	})
	return d
}

// afterPowerCut opens what is sure to be left of the file at path, below root.
func (d *syncedDisk) afterPowerCut(t *testing.T, root, path string) *pmem.Store {
	t.Helper()
	for ; path != root; path = filepath.Dir(path) {
		if !slices.Contains(d.names, path) {
			t.Fatalf("the name %s was never synced", path)
		}
	}
	s, err := pmem.OpenMedium(pmemtest.FromBytes(pmem.Page, d.bytes), pmem.Options{})
	succeed(t, err)
	return s
}

func newPath(t *testing.T) (root, path string) {
	root = must(filepath.EvalSymlinks(t.TempDir()))
	return root, filepath.Join(root, "new", "directory", "a.rmw")
}

func onDisk(registers int) pmem.Options {
	return pmem.Options{Registers: registers, MaxValue: largeValue, Durability: pmem.Page}
}

func TestRealSyncsCoverAllThatIsAcknowledged(t *testing.T) {
	disk := watchDisk(t)
	root, path := newPath(t)
	m := newModel(openFile(t, path, onDisk(4)))
	rng := newRand(1)
	for _, registers := range []int{4, 600} {
		if registers > m.store.Slots() {
			succeed(t, m.store.Close())
			m.store = openFile(t, path, onDisk(registers))
		}
		for range 20 {
			if s := disk.afterPowerCut(t, root, path); s.Slots() != registers {
				t.Fatalf("%d of %d registers are durable", s.Slots(), registers)
			}
			m.randomOperation(rng)
			m.persist()
			succeed(t, m.verify(disk.afterPowerCut(t, root, path)))
		}
	}
	// This takes the ring round, and fills the last cell.
	for i := m.store.Used(); i < 600; i += 50 {
		fill(t, m.store, i, min(i+50, 600), largeValue)
	}
	for range 600 {
		m.vote("a", largeValue)
		m.persist()
	}
	s := disk.afterPowerCut(t, root, path)
	if key := string(numbered(599)); lookUp(s, key) != lookUp(m.store, key) || len(lookUp(s, key).value) != largeValue {
		t.Fatalf("the last key is %v", lookUp(s, key))
	}
}

func TestAStartSyncsAFileThatWasJustCopied(t *testing.T) {
	medium, m := populated(pmem.Page)
	root, path := newPath(t)
	succeed(t, os.MkdirAll(filepath.Dir(path), 0o700))
	succeed(t, os.WriteFile(path, medium.Bytes(), 0o600))
	link := filepath.Join(t.TempDir(), "link")
	succeed(t, os.Symlink(path, link))
	disk := watchDisk(t)
	openFile(t, link, onDisk(0))
	succeed(t, m.verify(disk.afterPowerCut(t, root, path)))
}

func TestTheMarkOfAVolatileFileIsReallySynced(t *testing.T) {
	disk := watchDisk(t)
	root, path := newPath(t)
	// The first start creates the file.
	for _, d := range []pmem.Durability{pmem.Volatile, pmem.Page, pmem.Volatile} {
		s := openFile(t, path, pmem.Options{Registers: 4, Durability: d})
		if distrust := disk.afterPowerCut(t, root, path).Distrust(); (distrust != "") != (d == pmem.Volatile) {
			t.Fatalf("after %v and a reboot, Distrust is %q", d, distrust)
		}
		succeed(t, s.Close())
	}
}

func TestEveryFailedSyncOfACreationLeavesNoFile(t *testing.T) {
	disk := watchDisk(t)
	for nth := 1; ; nth++ {
		_, path := newPath(t)
		disk.failIn = nth
		s, err := pmem.Open(path, onDisk(4))
		if disk.failIn > 0 {
			disk.failIn = 0
			succeed(t, errors.Join(err, s.Close()))
			return
		}
		if files := must(os.ReadDir(filepath.Dir(path))); !errors.Is(err, syscall.EIO) || len(files) > 0 {
			t.Fatalf("sync %d failed: error %v, files %v", nth, err, files)
		}
	}
}

func TestGrowingIsFinishedAfterEveryFailedSync(t *testing.T) {
	disk := watchDisk(t)
	for nth, more := 1, true; more; nth++ {
		root, path := newPath(t)
		m := populate(openFile(t, path, onDisk(4)))
		succeed(t, m.store.Close())
		disk.failIn = nth
		s, err := pmem.Open(path, onDisk(20))
		more, disk.failIn = disk.failIn <= 0, 0
		// Only the first sync may report an error from before this start.
		if (err != nil) != (more && nth > 1) {
			t.Fatalf("sync %d failed: error %v", nth, err)
		}
		if err != nil {
			s = openFile(t, path, onDisk(20))
		}
		left := disk.afterPowerCut(t, root, path)
		if succeed(t, errors.Join(m.verify(left), s.Close())); left.Slots() != 20 {
			t.Fatalf("sync %d failed: %d registers", nth, left.Slots())
		}
	}
}

func TestAFailedRealSyncIsFinal(t *testing.T) {
	disk := watchDisk(t)
	_, path := newPath(t)
	m := populate(openFile(t, path, onDisk(4)))
	m.promise("a")
	disk.failIn = 1
	for range 2 {
		wantError(t, m.store.Persist(), "can no longer be written", syscall.EIO.Error())
	}
}

// switched is a medium that the next process opens with Page or Volatile durability.
type switched struct {
	*pmemtest.Medium
	to pmem.Durability
}

func (s switched) Traits() pmem.Traits {
	traits := s.Medium.Traits()
	traits.Durability = s.to
	return traits
}

func (s switched) Persist([]pmem.Span) error {
	if s.to == pmem.Page {
		return s.Sync(pmem.Span{Len: s.Size()})
	}
	return nil
}

func TestAVolatileMarkWhoseSyncFailedIsWrittenAgain(t *testing.T) {
	base, _ := populated(pmem.Page)
	for seed := range 10 {
		// Each further step makes a failed sync strand other sectors.
		succeed(t, base.Sync(pmem.Span{}))
		atEveryCut(base, func(medium *pmemtest.Medium, cut int) {
			medium.CutAt(cut)
			_, _ = pmem.OpenMedium(switched{medium, pmem.Volatile}, smallStore) // It is there to be cut.
			restarted := medium.Clone()
			restarted.Kill()
			must(pmem.OpenMedium(switched{restarted, pmem.Volatile}, smallStore))
			restarted.PowerCut(newRand(seed))
			if must(pmem.OpenMedium(restarted, smallStore)).Distrust() == "" {
				t.Fatalf("seed %d, cut %d: trusted after a reboot", seed, cut)
			}
		})
	}
}

func TestEveryCutOfLeavingVolatile(t *testing.T) {
	volatile, m := populated(pmem.Volatile)
	atEveryCut(volatile, func(medium *pmemtest.Medium, cut int) {
		medium.CutAt(cut)
		_, _ = pmem.OpenMedium(switched{medium, pmem.Page}, smallStore) // It is there to be cut.
		restarted := medium.Clone()
		restarted.Kill()
		s := must(pmem.OpenMedium(switched{restarted, pmem.Page}, smallStore))
		succeed(t, errors.Join(m.verify(s), s.Close()))
		shown := slices.Clone(restarted.Bytes())
		if succeed(t, restarted.Reload()); !bytes.Equal(shown, restarted.Bytes()) {
			t.Fatalf("cut %d: the store shows bytes that are not on the disk", cut)
		}
	})
}
