//go:build integration

// Package disk_test runs a replica on a real disk that fails: ext4 on a loop
// device, whose backing file is made immutable. It needs root, mount and e2fsprogs.
package disk_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, name string, args ...string) {
	t.Helper()
	if output, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, output)
	}
}

// rig is a replica on a disk of its own.
type rig struct {
	*localcluster.Replica
	t          *testing.T
	image, dir string
}

func newRig(t *testing.T, replicas int) (*rig, *localcluster.Cluster) {
	r := &rig{t: t, image: filepath.Join(t.TempDir(), "image"), dir: t.TempDir()}
	run(t, "mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0", r.image, "32M")
	r.mount(r.image, r.dir)
	t.Cleanup(func() { run(t, "chattr", "-i", r.image) })
	cluster := clustertest.New(t, localcluster.Options{Replicas: replicas, Flags: []string{"--durability", "page", "--registers", "64", "--timeout", "5s"}})
	r.Replica = cluster.Replicas[0]
	r.Data = filepath.Join(r.dir, "a.rmw")
	for _, other := range cluster.Replicas[1:] {
		must(t, other.Start())
	}
	r.restart()
	// The second write leaves nothing for the file system's journal, whose failure would end the mount.
	for range 2 {
		must(t, r.set("old"))
		run(t, "sync", "-f", r.dir)
	}
	return r, cluster
}

// whileFailing has every write to the disk fail, those of the page cache too.
func (r *rig) whileFailing(do func()) {
	run(r.t, "chattr", "+i", r.image)
	do()
	f, err := os.Open(r.Data)
	must(r.t, err)
	if err := unix.SyncFileRange(int(f.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE|unix.SYNC_FILE_RANGE_WAIT_AFTER); err == nil {
		r.t.Fatal("the page cache was written to a failing disk")
	}
	must(r.t, f.Close())
	run(r.t, "chattr", "-i", r.image)
}

// afterAFailedSync has a killed replica and a mended disk. The key k is "new" in the ring and in
// the page cache, which takes its slot for written. On the disk the slot is "old".
func afterAFailedSync(t *testing.T) *rig {
	r, _ := newRig(t, 1)
	must(t, r.set("new"))
	r.whileFailing(func() {
		if r.set("refused") == nil {
			t.Fatal("a write to a failing disk was acknowledged")
		}
		r.Kill()
	})
	return r
}

// mount takes a loop device that goes away with the mount.
func (r *rig) mount(image, dir string) {
	run(r.t, "mount", "-o", "loop,noatime", image, dir)
	r.t.Cleanup(func() { run(r.t, "umount", dir) })
}

func (r *rig) restart() {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), clustertest.Patience)
	defer cancel()
	must(r.t, r.Restart(ctx))
}

func (r *rig) redis() *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: r.Addr, MaxRetries: -1, ReadTimeout: clustertest.Patience})
	r.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (r *rig) set(value string) error { return r.redis().Set(r.t.Context(), "k", value, 0).Err() }

func (r *rig) get() string {
	r.t.Helper()
	value, err := r.redis().Get(r.t.Context(), "k").Result()
	must(r.t, err)
	return value
}

// powerCut moves the replica to a copy of what has reached the disk.
func (r *rig) powerCut() {
	r.Kill()
	image, dir := filepath.Join(r.t.TempDir(), "image"), r.t.TempDir()
	run(r.t, "cp", r.image, image)
	r.mount(image, dir)
	r.image, r.Data = image, filepath.Join(dir, "a.rmw")
	r.t.Cleanup(r.Kill)
}

func TestARestartAfterAFailedSyncWritesTheSlotsAgain(t *testing.T) {
	r := afterAFailedSync(t)
	r.restart()
	// A stop empties the ring.
	must(t, r.Stop())
	r.powerCut()
	r.restart()
	if got := r.get(); got != "new" {
		t.Fatalf("an acknowledged write is lost: k is %q", got)
	}

	must(t, r.set("last"))
	r.powerCut()
	r.restart()
	if got := r.get(); got != "last" {
		t.Fatalf("an acknowledged write is lost: k is %q", got)
	}
}

// This is how check and salvage open a file.
func TestAReaderAfterAFailedSyncSeesOnlyWhatIsOnTheDisk(t *testing.T) {
	r := afterAFailedSync(t)
	store, err := pmem.OpenReadOnly(r.Data)
	must(t, err)
	slot, _, _ := store.Find([]byte("k"))
	value, _ := store.AppendValue(nil, slot)
	if must(t, store.Close()); !strings.HasSuffix(string(value), "new") {
		t.Fatalf("k is %q", value)
	}
}

func TestAFrozenDiskHoldsUpNoClient(t *testing.T) {
	r, _ := newRig(t, 3)
	run(t, "fsfreeze", "--freeze", r.dir)
	defer run(t, "fsfreeze", "--unfreeze", r.dir)
	client := r.redis()
	for i, deadline := 0, time.Now().Add(clustertest.Patience); time.Now().Before(deadline); i++ {
		must(t, client.Set(t.Context(), strconv.Itoa(i%32), strings.Repeat("v", i%2000), 0).Err())
		if i%100 != 0 {
			continue
		}
		status, err := r.Endpoint().Status(t.Context())
		if must(t, err); status.Quorum && strings.Contains(strings.Join(status.Advice, "\n"), "the disk of a takes more than a second") {
			return
		}
	}
	t.Fatal("status does not name the disk")
}

func TestStalePagesThatAnotherProcessMapsAreRefused(t *testing.T) {
	r, _ := newRig(t, 1)
	must(t, r.Stop())
	f, err := os.OpenFile(r.Data, os.O_RDWR, 0)
	must(t, err)
	r.whileFailing(func() {
		const firstHead = 36 << 10
		_, err := f.WriteAt(make([]byte, 512), firstHead)
		must(t, err)
	})
	info, err := f.Stat()
	must(t, err)
	mapped, err := unix.Mmap(int(f.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_SHARED|unix.MAP_POPULATE)
	must(t, err)
	must(t, f.Close())
	t.Cleanup(func() { _ = unix.Munmap(mapped) })

	ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
	defer cancel()
	if err := r.Restart(ctx); err == nil || !strings.Contains(err.Error(), "stop that process") {
		t.Fatalf("the start gave %v", err)
	}
	if output, err := exec.Command(clustertest.Binary(t), "check", r.Data).CombinedOutput(); err == nil || !strings.Contains(string(output), "stop that process") {
		t.Fatalf("check gave %v: %s", err, output)
	}

	must(t, unix.Madvise(mapped, unix.MADV_DONTNEED))
	r.restart()
	if got := r.get(); got != "old" {
		t.Fatalf("k is %q", got)
	}
}
