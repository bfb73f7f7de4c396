//go:build verbs && vm

package vm_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

// What the first boot writes.
const (
	incrementsEach = 20
	largeValues    = 3
)

// onBothKindsOfDAX lays out one cluster in files and one on devices, the same at each boot but for the ports.
func onBothKindsOfDAX(t *testing.T, test func(*testing.T, *localcluster.Cluster)) {
	dir := fromGuest(t, "FSDAX")
	t.Run("FileSystem", func(t *testing.T) {
		test(t, newCluster(t, localcluster.Options{Dir: filepath.Join(dir, "reboot"), Flags: daxOverVerbs}))
	})
	t.Run("Device", func(t *testing.T) {
		c := newCluster(t, localcluster.Options{Flags: daxOverVerbs})
		for i, device := range strings.Fields(fromGuest(t, "DEVDAX_ALL")) {
			c.Replicas[i].Data = device
		}
		test(t, c)
	})
}

// This must be the last test of the first boot: its replicas run on until the machine is killed under them.
func TestVMClustersWriteUntilTheMachineIsKilled(t *testing.T) {
	onBothKindsOfDAX(t, func(t *testing.T, c *localcluster.Cluster) {
		for _, r := range c.Replicas {
			succeed(t, exec.Command("sh", "-c", "exec "+r.CommandLine()).Start())
		}
		awaitDAXOverVerbs(t, c)
		for i, r := range c.Replicas {
			setLarge(t, connect(t, r), i)
			add := redisAdder(t, r)
			for range incrementsEach {
				_, err := add(t.Context())
				succeed(t, err)
			}
		}
	})
}

func TestRebootedClustersAreWhole(t *testing.T) {
	onBothKindsOfDAX(t, func(t *testing.T, c *localcluster.Cluster) {
		for _, r := range c.Replicas {
			wantText(t, runBinary(t, 0, "check", r.Data), "ok: no damage")
		}
		start(t, c)
		awaitDAXOverVerbs(t, c)
		want := int64(incrementsEach * len(c.Replicas))
		for _, r := range c.Replicas {
			wantLarge(t, connect(t, r), largeValues)
			want++
			sum, err := redisAdder(t, r)(t.Context())
			if succeed(t, err); sum != want {
				t.Fatalf("the counter goes on at %d, not %d", sum, want)
			}
		}
	})
}
