//go:build verbs && vm

package vm_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// erase leaves a device blank for the other tests.
func erase(t *testing.T, device string) {
	f, err := os.OpenFile(device, os.O_RDWR, 0)
	succeed(t, err)
	b, err := unix.Mmap(int(f.Fd()), 0, 8<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	succeed(t, err)
	clear(b)
	succeed(t, unix.Munmap(b))
	succeed(t, f.Close())
}

func TestVMAReleasedClusterOnDAXUpgradesAndGrows(t *testing.T) {
	installed, devices := filepath.Join(t.TempDir(), "rmwpaxos"), strings.Fields(fromGuest(t, "DEVDAX_ALL"))[:2]
	install := func(binary string) {
		succeed(t, os.RemoveAll(installed))
		succeed(t, os.Symlink(binary, installed))
	}
	for _, device := range devices {
		t.Cleanup(func() { erase(t, device) })
	}
	c := newCluster(t, localcluster.Options{
		Binary: installed, Dir: filepath.Join(fromGuest(t, "FSDAX"), "upgrade"), Flags: []string{"--fabric", "udp", "--durability", "dax"},
	})
	c.Replicas[0].Data, c.Replicas[1].Data = devices[0], devices[1]
	install(fromGuest(t, "RELEASED"))
	start(t, c)
	value := largeValue(9)[:1000]
	_, err := connect(t, c.Replicas[0]).Do(t.Context(), []byte("SET"), []byte("old"), value)
	succeed(t, err)

	install(clustertest.Binary(t))
	for i, r := range c.Replicas {
		// A kill leaves the file as a crash does. The other two serve meanwhile.
		r.Kill()
		if sum, err := redisAdder(t, c.Replicas[(i+1)%3])(t.Context()); err != nil || sum != int64(i+1) {
			t.Fatalf("while %s is down, the counter gives %d and %v", r.Name, sum, err)
		}
		if i == 0 {
			wantText(t, runBinary(t, 0, "check", r.Data), "format 1,", "ok: no damage")
		}
		start(t, c)
	}
	wantText(t, runBinary(t, 0, "resize", "--registers", "24", "--max-value", "64KiB", "--addr", c.Replicas[0].Addr), "a has 24 registers")
	setLarge(t, connect(t, c.Replicas[1]), 0)

	for _, r := range c.Replicas {
		r.Kill()
	}
	wantText(t, runBinary(t, 0, "check", devices[0]), "format 2,", "of 24 slots", "ok: no damage")
	start(t, c)
	client := connect(t, c.Replicas[2])
	wantLarge(t, client, 1)
	if reply, err := client.Do(t.Context(), []byte("GET"), []byte("old")); err != nil || string(reply.Bytes) != string(value) {
		t.Fatalf("what the release stored has %d bytes that are not those written; error %v", len(reply.Bytes), err)
	}
}
