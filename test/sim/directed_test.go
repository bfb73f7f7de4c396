package sim

import "testing"

func TestDirectedARemainingMinorityCannotVouchForOldAttempts(t *testing.T) {
	direct(t, func(w *world, k *key) {
		client := w.hosts[6]
		w.through(client, k, update)
		for _, h := range w.replicas {
			w.network.block(h, client, 800*ms, false)
		}
		inDoubt := w.workload.newOperation(k, update)
		w.workload.call(client.process, []*operation{inDoubt}, func() {})
		w.runFor(3 * ms)
		// C keeps its memory, but misses the successor that would tell it of the attempt.
		w.network.block(w.hosts[0], w.hosts[2], 50*ms, false)
		for range 3 {
			w.through(w.hosts[0], k, update)
		}
		w.runFor(50 * ms)
		w.swap(w.hosts[2:3], w.hosts[:2])
		w.await("the update in doubt", func() bool { return inDoubt.returned != 0 })
		w.perform(k, read, false)
	})
}

func TestDirectedReturningVotersForgetDeletedKeys(t *testing.T) {
	direct(t, func(w *world, k *key) {
		first, second := w.hosts[:3], w.hosts[3:6]
		w.perform(k, update, false)
		w.swap(second, first)
		w.perform(k, remove, false)
		w.await("freeing the slot", func() bool { return w.allVoters(func(p *process) bool { return p.store.Used() == 0 }) })
		w.swap(first, second)
		w.perform(k, read, false)
	})
}

func TestDirectedTokensRiseWhenAllVotersAreNew(t *testing.T) {
	direct(t, func(w *world, k *key) {
		for range 5 {
			w.through(w.hosts[0], k, update)
		}
		w.through(w.hosts[0], k, remove)
		w.runFor(10 * ms)
		w.swap(w.hosts[3:6], w.hosts[:3])
		// A new proposer knows only what the new voters tell it.
		client := w.hosts[6]
		client.crash(killed, 0)
		w.runFor(ms)
		w.through(client, k, update)
	})
}

// The others may have freed the key, and then only their floors remember the
// rounds and versions that the damaged slot has forgotten.
func TestDirectedRepairTakesOverTheOthersFloors(t *testing.T) {
	direct(t, func(w *world, k *key) {
		a := w.hosts[0]
		w.perform(k, update, false)
		w.runFor(10 * ms)
		a.spoils(k.name)
		a.crash(killed, 0)
		const floor = 1000
		for _, h := range w.hosts[1:3] {
			h.process.store.RaiseFloor(floor)
		}
		w.runFor(ms)
		w.await("the repair", func() bool { return a.process.core.Upkeep().Repaired > 0 })
		if got := a.process.store.Floor(); got < floor {
			w.failf("the repaired voter has floor %d, and the others %d", got, floor)
		}
		w.perform(k, read, false)
	})
}

func TestDirectedRaisingTheEpochWaitsForAQuorum(t *testing.T) {
	direct(t, func(w *world, _ *key) {
		raise := &pending{w: w}
		w.operator.raise(w.hosts[0].process, 1000, raise.end)
		raise.mustSucceed()
	})
}
