//go:build verbs && vm

package vm_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

// onSpareDAX is a cluster on the NVDIMM that tests may spoil.
func onSpareDAX(t *testing.T) *localcluster.Cluster {
	dir := filepath.Join(fromGuest(t, "SPAREDAX"), t.Name())
	return newCluster(t, localcluster.Options{Dir: dir, Flags: []string{"--durability", "dax", "--fabric", "udp", "--registers", "64", "--max-value", "64"}})
}

func wantNoError(t *testing.T, r *localcluster.Replica) {
	t.Helper()
	if !r.Running() || strings.Contains(r.Log(), "level=ERROR") {
		t.Fatalf("replica %s has given up", r.Name)
	}
}

// startVoting is start, but does not wait for a replica that has given up.
func startVoting(t *testing.T, c *localcluster.Cluster) {
	t.Helper()
	launch(t, c)
	for _, r := range c.Replicas {
		eventually(t, func() error {
			wantNoError(t, r)
			status, err := r.Endpoint().Status(t.Context())
			if err == nil && (!status.Quorum || !status.Self().Voting) {
				err = fmt.Errorf("%s says: %s", r.Name, status.Summary)
			}
			return err
		})
	}
}

// fakeFirmware takes the place of what the firmware says of every NVDIMM, since QEMU's never fail.
func fakeFirmware(t *testing.T) (set func(name, text string)) {
	fake := t.TempDir()
	dimms, _ := filepath.Glob("/sys/bus/nd/devices/nmem*/nfit")
	for _, dir := range dimms {
		succeed(t, unix.Mount(fake, dir, "", unix.MS_BIND, ""))
		t.Cleanup(func() { succeed(t, unix.Unmount(dir, 0)) })
	}
	return func(name, text string) { succeed(t, os.WriteFile(filepath.Join(fake, name), []byte(text+"\n"), 0o644)) }
}

func TestVMADirtyShutdownCostsOnlyAnOpenFileItsVote(t *testing.T) {
	set := fakeFirmware(t)
	set("id", "8089-a2-1837-00000001")
	set("dirty_shutdown", "5")
	c := onSpareDAX(t)
	startVoting(t, c)
	_, err := redisAdder(t, c.Replicas[0])(t.Context())
	succeed(t, err)
	succeed(t, c.Close())

	set("dirty_shutdown", "6")
	startVoting(t, c)
	if count := readCounter(t, c.Replicas[1]); count != 1 {
		t.Fatalf("the counter is %d", count)
	}

	victim := c.Replicas[2]
	victim.Kill()
	for _, step := range []struct{ id, count, flags, distrust string }{
		{"8089-a2-1837-00000002", "50", "", ""}, // The file has moved to another host.
		{"8089-a2-1837-00000001", "", "flush_fail ", "flushed data may be lost"},
		{"8089-a2-1837-00000001", "7", "", "flushed data may be lost"},
	} {
		set("id", step.id)
		set("dirty_shutdown", step.count)
		set("flags", step.flags)
		wantText(t, runBinary(t, min(len(step.distrust), 1), "check", victim.Data), step.distrust)
	}
	succeed(t, victim.Start())
	awaitAdvice(t, victim, "member replace")
}

// breakSector has the kernel count the sector under an offset as a media error.
func breakSector(t *testing.T, path string, off int) {
	const blockSize, sectorsPerBlock, fibmap = 4096, 8, 1
	f, err := os.Open(path)
	succeed(t, err)
	defer func() { succeed(t, f.Close()) }()
	block := int32(off / blockSize)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, f.Fd(), fibmap, uintptr(unsafe.Pointer(&block))); errno != 0 || off < 0 {
		t.Fatalf("byte %d of %s: %v", off, path, errno)
	}
	succeed(t, os.WriteFile("/sys/block/"+fromGuest(t, "SPAREDISK")+"/badblocks", fmt.Appendf(nil, "%d 1\n", block*sectorsPerBlock), 0))
	if _, err := f.ReadAt(make([]byte, 1), int64(off)); err == nil {
		t.Fatalf("byte %d can still be read", off)
	}
}

func TestVMBadSectorsAreCleared(t *testing.T) {
	const keys, freeSlot = 40, 30
	c := onSpareDAX(t)
	victim := c.Replicas[2]
	key := func(n int) []byte { return fmt.Append(nil, "key-", n) }
	write := func(from, to int) {
		client := connect(t, victim)
		for n := from; n < to; n++ {
			_, err := client.Do(t.Context(), []byte("SET"), key(n), key(n))
			succeed(t, err)
		}
	}
	startVoting(t, c)
	write(0, 1)
	succeed(t, victim.Stop())

	// They lie under the header, a key, and the heads of free slots.
	file, err := os.ReadFile(victim.Data)
	succeed(t, err)
	for _, off := range []int{0, bytes.Index(file, key(0)), bytes.Index(file, binary.LittleEndian.AppendUint64(nil, freeSlot<<16|1))} {
		breakSector(t, victim.Data, off)
	}
	wantText(t, runBinary(t, 1, "check", victim.Data), "a running replica mends it", "repairs it from the others")

	startVoting(t, c)
	write(1, keys)
	client := connect(t, victim)
	wantAll := func() {
		for n := range keys {
			reply, err := client.Do(t.Context(), []byte("GET"), key(n))
			if succeed(t, err); !bytes.Equal(reply.Bytes, key(n)) {
				t.Fatalf("%s holds %q", key(n), reply.Bytes)
			}
		}
	}
	wantAll()
	eventually(t, func() error {
		wantNoError(t, victim)
		status, err := victim.Endpoint().Status(t.Context())
		if self := status.Self(); err == nil && (status.Health != admin.Healthy || self.SlotsDamaged > 0 || self.SlotsUsed < keys) {
			return fmt.Errorf("%s: %+v", status.Summary, self)
		}
		return err
	})
	// Now every answer needs the victim.
	c.Replicas[0].Kill()
	wantAll()
	_, err = os.ReadFile(victim.Data)
	succeed(t, err)
	wantText(t, victim.Log(), "cleared a page")
}

func TestVMADAXDeviceOnRAMIsNotDurable(t *testing.T) {
	device := fromGuest(t, "RAMDAX")
	if report := runBinary(t, 0, "doctor", t.TempDir()); strings.Contains(report, "--data "+device) {
		t.Errorf("doctor recommends it:\n%s", report)
	}
	c := newCluster(t, localcluster.Options{Replicas: 1, Flags: []string{"--max-value", "64"}})
	r := c.Replicas[0]
	r.Data = device
	succeed(t, r.Start())
	eventually(t, func() error {
		if status, err := r.Endpoint().Status(t.Context()); err == nil {
			t.Fatalf("the replica runs with %s durability", status.Durability)
		} else if r.Running() {
			return err
		}
		return nil
	})
	wantText(t, r.Log(), "not durable, because it is ordinary RAM", "--durability volatile")
	wantText(t, runBinary(t, 0, "doctor", device), "DAX not durable: it is ordinary RAM")

	r.Flags = append(r.Flags, "--durability", "volatile")
	startVoting(t, c)
	awaitAdvice(t, r, "data file is volatile")
}
