//go:build verbs && vm

package vm_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

// awaitAdvice waits until a replica's status has advice with this text.
func awaitAdvice(t *testing.T, r *localcluster.Replica, text string) {
	t.Helper()
	eventually(t, func() error {
		status, err := r.Endpoint().Status(t.Context())
		if advice := strings.Join(status.Advice, "\n"); err == nil && !strings.Contains(advice, text) {
			return fmt.Errorf("the advice is %q, not %q", advice, text)
		}
		return err
	})
}

func TestVMAReplicaWaitsForItsOwnAddress(t *testing.T) {
	const own = "198.51.100.1"
	address := func(verb string) []string {
		return []string{"ip", "address", verb, own + "/24", "dev", fromGuest(t, "RDMA_NETDEV")}
	}
	whileBroken(t, address("add"), address("delete"), func() {
		c := newCluster(t, localcluster.Options{Replicas: 1, Flags: []string{"--insecure", "--fabric", "verbs"}})
		r := c.Replicas[0]
		r.Gossip = strings.Replace(r.Gossip, "127.0.0.1", own, 1)
		start(t, c)
		defer r.Kill()
		wantOwnAddress := func() {
			routes, err := r.Endpoint().Routes(t.Context())
			if succeed(t, err); !strings.HasPrefix(routes.Members[0].Fabric.Verbs.String(), "verbs/"+own+"/") {
				t.Fatalf("the replica is at %s", routes.Members[0].Fabric.Verbs)
			}
		}
		whileBroken(t, address("delete"), address("add"), func() {
			time.Sleep(2 * time.Second) // It looks at the port's other addresses several times meanwhile.
			wantOwnAddress()
			awaitAdvice(t, r, "has lost the address "+own)
		})
		eventually(t, func() error {
			status, err := r.Endpoint().Status(t.Context())
			if slices.Contains(status.Hazards, admin.RDMA) {
				return fmt.Errorf("the advice is %q", status.Advice)
			}
			return err
		})
		wantOwnAddress()
	})
}
