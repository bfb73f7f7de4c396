//go:build vm

package pmem_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func fromGuest(t *testing.T, name string) string {
	value := os.Getenv(name)
	if value == "" {
		t.Fatalf("%s is not set; run this with scripts/vm-test", name)
	}
	return value
}

func wantDAX(t *testing.T, s *pmem.Store) {
	t.Helper()
	if s.Durability() != pmem.DAX || s.Distrust() != "" {
		t.Fatalf("durability %v, Distrust %q", s.Durability(), s.Distrust())
	}
}

func TestVMFileSystemDAX(t *testing.T) {
	dir := fromGuest(t, "RMWPAXOS_TEST_FSDAX")
	if h := pmem.Inspect(dir); !h.DAX || h.FileSystem != "ext4" || len(h.Remedies) > 0 || len(h.Devices) < 2 {
		t.Fatalf("%+v", h)
	}
	_, err := pmem.Open(filepath.Join(dir, "huge.rmw"), pmem.Options{Registers: pmem.MaxRegisters})
	wantError(t, err, "too little space", "--registers")

	path := filepath.Join(dir, "pmem.rmw")
	s := openFile(t, path, pmem.Options{Registers: 5, MaxValue: paxos.MaxStoredValue})
	wantDAX(t, s)
	fill(t, s, 0, 5, paxos.MaxStoredValue)
	succeed(t, s.Close())

	// Neither of these is closed: the guest is killed under them.
	s = must(pmem.Open(path, pmem.Options{Registers: 30, MaxValue: paxos.MaxStoredValue, Durability: pmem.DAX}))
	fill(t, s, 5, 30, paxos.MaxStoredValue)
	s = must(pmem.Open(filepath.Join(dir, "pmem-volatile.rmw"), pmem.Options{Registers: 5, Durability: pmem.Volatile}))
	fill(t, s, 0, 5, 8)
}

func TestRebootedFileSystemDAX(t *testing.T) {
	dir := fromGuest(t, "RMWPAXOS_TEST_FSDAX")
	path := filepath.Join(dir, "pmem.rmw")
	if report := must(pmem.Check(path)); !report.OK() {
		t.Fatalf("%+v", report)
	}
	s := openFile(t, path, pmem.Options{})
	wantDAX(t, s)
	wantFilled(t, s, 30, paxos.MaxStoredValue)
	if s = openFile(t, filepath.Join(dir, "pmem-volatile.rmw"), pmem.Options{}); s.Distrust() == "" {
		t.Fatal("a volatile file is trusted after a reboot")
	}
}

// borrowDevice zeroes the start of the device, and puts back what other tests keep there.
func borrowDevice(t *testing.T, path string) []byte {
	f := must(os.OpenFile(path, os.O_RDWR, 0))
	b := must(unix.Mmap(int(f.Fd()), 0, 4<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))
	saved := slices.Clone(b)
	t.Cleanup(func() {
		copy(b, saved)
		succeed(t, unix.Munmap(b))
		succeed(t, f.Close())
	})
	clear(b)
	return b
}

func TestVMDeviceDAX(t *testing.T) {
	path := fromGuest(t, "RMWPAXOS_TEST_DEVDAX")
	raw := borrowDevice(t, path)
	if h := pmem.Inspect(path); !h.DAX || len(h.Remedies) > 0 {
		t.Fatalf("%+v", h)
	}
	s := openFile(t, path, smallStore)
	succeed(t, s.Close())

	clear(raw)
	copy(raw[1<<20:], "someone's data")
	_, err := pmem.Open(path, smallStore)
	wantError(t, err, "--format-device")
	_, err = pmem.Open(path, pmem.Options{Durability: pmem.Page, FormatDevice: true})
	wantError(t, err, "--durability dax")
	_, err = pmem.Open(path, pmem.Options{Registers: pmem.MaxRegisters, FormatDevice: true})
	wantError(t, err, "larger device")

	s = openFile(t, path, pmem.Options{Registers: 4, MaxValue: largeValue, FormatDevice: true})
	wantDAX(t, s)
	m := populate(s)
	_, err = pmem.Check(path)
	wantError(t, err, "locked")
	succeed(t, s.Close())

	s = openFile(t, path, pmem.Options{Registers: 600, FormatDevice: true})
	succeed(t, m.verify(s))
	succeed(t, s.Close())
	if report := must(pmem.Check(path)); !report.OK() || report.Registers != 600 {
		t.Fatalf("%+v", report)
	}
}
