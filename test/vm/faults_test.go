//go:build verbs && vm

package vm_test

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

func TestVMMixedClusterFallsBackAndReturns(t *testing.T) {
	cluster := newCluster(t, localcluster.Options{Flags: []string{"--max-value", "64KiB"}})
	a, b, c := cluster.Replicas[0], cluster.Replicas[1], cluster.Replicas[2]
	c.Flags = append(c.Flags, "--fabric", "udp")
	start(t, cluster)
	db := dial(t, c, rmwpaxos.DialConfig{})
	await := func(fabric rmwpaxos.Fabric) {
		t.Helper()
		awaitFabrics(t, a, admin.Healthy, "b:"+string(fabric)+" c:udp")
		awaitFabrics(t, b, admin.Healthy, "a:"+string(fabric)+" c:udp")
		awaitFabrics(t, c, admin.Healthy, "a:udp b:udp")
		awaitDialled(t, db, fabric, fabric, rmwpaxos.FabricUDP)
	}

	var count counter
	count.under(t, []adder{dialAdder(db), redisAdder(t, a), redisAdder(t, b), redisAdder(t, c)}, func() {
		await(rmwpaxos.FabricVerbs)
		setLarge(t, connect(t, a), 0)
		for i, without := range []func(*testing.T, func()){withoutLink, withoutDevice} {
			without(t, func() {
				setLarge(t, connect(t, b), 1+i)
				await(rmwpaxos.FabricUDP)
				awaitAdvice(t, a, []string{"rxe0 port 1 is down", "rxe0 is gone"}[i])
				count.advance(t)
			})
			await(rmwpaxos.FabricVerbs)
			count.advance(t)
		}
	})
	count.wantExact(t, c)
	wantLarge(t, connect(t, c), 3)
	wantText(t, a.Log(), "does not answer over RDMA; using UDP", "answers over RDMA; using verbs")
}

// With --fabric verbs there is no UDP to hide a queue pair that does not recover.
func TestVMVerbsAloneOutlastsItsFaults(t *testing.T) {
	c := newCluster(t, localcluster.Options{Flags: []string{"--fabric", "verbs"}})
	a := c.Replicas[0]
	start(t, c)
	db := dial(t, a, rmwpaxos.DialConfig{Fabric: rmwpaxos.FabricVerbs})
	adders := []adder{dialAdder(db), redisAdder(t, a), redisAdder(t, c.Replicas[1]), redisAdder(t, c.Replicas[2])}

	var count counter
	count.under(t, adders, func() {
		for _, r := range c.Replicas {
			succeed(t, errors.Join(r.Signal(syscall.SIGUSR1), syscall.Kill(os.Getpid(), syscall.SIGUSR1)))
			count.advance(t)
		}
		for _, r := range c.Replicas {
			succeed(t, r.Signal(syscall.SIGUSR1))
		}
	})
	count.wantExact(t, a)

	count.under(t, adders, func() {
		withoutLink(t, func() { awaitFabrics(t, a, admin.Unavailable, "b: c:") })
		awaitFabrics(t, a, admin.Healthy, "b:verbs c:verbs")
	})
	count.wantWithinDoubt(t, a)
	wantText(t, a.Log(), "does not answer over RDMA and cannot be reached", "--fabric auto")
}
