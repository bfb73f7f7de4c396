package sim

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func TestDirectedTheOldVoterCanStopOnceItsReplacementHasSucceeded(t *testing.T) {
	for _, voters := range []int{1, 3} {
		cast(voters, 1).tell(t, func(w *world, k *key) {
			old, newcomer := w.hosts[0], w.hosts[voters]
			w.through(old, k, update)
			if voters == 3 {
				w.hosts[2].retire()
			}
			change := old.asks([]*host{newcomer}, []*host{old})
			w.until("the votes for the final configuration", func() bool {
				return !slices.ContainsFunc(w.replicas, func(h *host) bool { return h.process.core.ProposedEpoch() != 3 })
			})
			w.isolate(old, 50*ms, false)
			change.mustSucceed()
			old.retire()
			w.through(newcomer, k, read).mustSucceed()
		})
	}
}

func TestDirectedAChangeThatWasProposedIsNeverCalledRefused(t *testing.T) {
	for name, hinder := range map[string]func(w *world, driver *host){
		"the driver loses its quorum": func(w *world, driver *host) { w.isolate(driver, 3*time.Second, true) },
		"only its heartbeats get through": func(w *world, _ *host) {
			w.profile.kindLoss, w.profile.lossyKind = 1, paxos.Voted
			w.after(1400*ms, func() { w.profile.lossyKind = paxos.Vote })
		},
	} {
		t.Run(name, func(t *testing.T) {
			cast(3, 0).tell(t, func(w *world, _ *key) {
				a := w.hosts[0]
				change := a.asks(nil, w.hosts[2:3])
				w.until("the proposal", func() bool { return a.process.core.ProposedEpoch() == 2 })
				hinder(w, a)
				if err := change.wait(); !errors.Is(err, register.ErrUncertain) || errors.Is(err, register.ErrUnavailable) {
					w.failf("the change ends with %v, want only ErrUncertain", err)
				}
				w.profile.kindLoss = 0
				w.until("the change to take effect after all", func() bool { return w.members.newest.Epoch == 3 })
			})
		})
	}
}

// These are the real limits, which the seeds lower.
func TestDirectedAChangeMovesMoreKeysThanAPageOrTheLanesHold(t *testing.T) {
	const keys = 2500
	p := cast(1, 1)
	p.slots, p.mtu = keys, 8000
	p.tell(t, func(w *world, _ *key) {
		a, b := w.hosts[0], w.hosts[1]
		var last *pending
		for i := range keys {
			last = a.submit(fmt.Sprint("k", i), set(0), nil)
		}
		last.mustSucceed()
		w.swap([]*host{b}, []*host{a})
		if used := b.process.store.Used(); used != keys {
			w.failf("the new voter has %d of %d keys", used, keys)
		}
	})
}

func TestDirectedAChangeWaitsUntilTheNewVoterHasRoom(t *testing.T) {
	cast(1, 1).tell(t, func(w *world, k *key) {
		a, b := w.hosts[0], w.hosts[1]
		b.crash(killed, 0)
		b.wipe()
		b.sizes.Registers = 1
		w.through(a, k, update)
		w.runFor(time.Second)
		change := a.asks([]*host{b}, []*host{a})
		w.until("the joint configuration", func() bool { return a.process.core.Config().Joint() })
		a.submit("squatter", set(0), nil)
		if err := change.wait(); !errors.Is(err, register.ErrUncertain) {
			w.failf("with one slot for two keys, the change ends with %v", err)
		}
		b.crash(killed, 0)
		b.sizes.Registers = roomy
		w.until("the change", func() bool { return w.members.newest.Epoch == 3 })
		if !b.has("squatter") || w.through(b, k, read).mustSucceed().last().saw == nil {
			w.failf("a key was left behind")
		}
	})
}
