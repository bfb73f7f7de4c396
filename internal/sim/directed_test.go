package sim

import (
	"bytes"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// direct runs a story on three voters, one key and a faultless network.
func direct(t *testing.T, story func(w *world, k *key)) {
	t.Helper()
	w := newWorld(1, nil)
	w.profile = profile{
		voters: 3, durability: pmem.DAX, registers: roomy, maxValue: 16,
		learnedLanes: node.DefaultLearnedLanes, mtu: fabric.MinMTU, latency: ms, keys: 1,
	}
	err := w.guard(func() {
		w.found()
		k := w.workload.keys[0]
		k.role = general
		story(w, k)
		w.checkHistory()
	})
	if err != nil {
		t.Fatal(err)
	}
}

// The others may have freed the key, and then only their floors remember the
// rounds and versions that the damaged slot has forgotten.
func TestDirectedRepairTakesOverTheOthersFloors(t *testing.T) {
	direct(t, func(w *world, k *key) {
		a := w.hosts[0]
		w.perform(k, update, false)
		w.runFor(10 * ms)
		a.flipped = true
		a.medium.Flip(int64(bytes.Index(a.medium.Bytes(), k.name)), 1)
		a.crash(killed, 0)
		const floor = 1000
		for _, h := range w.hosts[1:] {
			h.process.store.RaiseFloor(floor)
		}
		w.runFor(ms)
		w.await("the repair", func() bool { return a.process.node.Upkeep().Repaired > 0 })
		if got := a.process.store.Floor(); got < floor {
			w.failf("the repaired voter has floor %d, and the others %d", got, floor)
		}
		w.perform(k, read, false)
	})
}

func TestDirectedRaisingTheEpochWaitsForAQuorum(t *testing.T) {
	direct(t, func(w *world, _ *key) {
		done := false
		w.members.raise(w.hosts[0].process, 1000, func(err error) { done = err == nil })
		w.await("raising the epoch", func() bool { return done })
	})
}
