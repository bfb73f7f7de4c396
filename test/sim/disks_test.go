package sim

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func TestDirectedASlowDiskHoldsUpOnlyItsOwnVotes(t *testing.T) {
	for _, slowBy := range []time.Duration{110 * ms, time.Hour} {
		p := cast(3, 0)
		p.durability, p.diskTime = pmem.Page, ms/10
		p.tell(t, func(w *world, k *key) {
			a, b := w.hosts[0], w.hosts[1]
			a.slowBy, a.slowUntil = slowBy, w.now+2*time.Hour
			for end := w.now + 3*time.Second; w.now < end; {
				began := w.now
				if w.through(a, k, update).mustSucceed(); w.now-began > 20*w.profile.latency {
					w.failf("a write through the slow disk's replica took %v", w.now-began)
				}
			}
			if own := a.process.core.Status().Storage.DiskTime; own < min(slowBy, time.Second) {
				w.failf("A says that its disk takes %v", own)
			}
			named := func(p core.Peer) bool { return p.Member == a.id && (!p.Up || p.Storage.DiskTime >= slowBy) }
			if status := b.process.core.Status(); !slices.ContainsFunc(status.Peers, named) || status.Storage.DiskTime > ms {
				w.failf("B does not name the slow disk: %+v", status)
			}
		})
	}
}

func TestDirectedTheRecoveryEndsASlowWriteThatIsUnderWay(t *testing.T) {
	p := cast(1, 0)
	p.durability, p.diskTime = pmem.Page, ms/10
	p.tell(t, func(w *world, k *key) {
		a := w.hosts[0]
		w.through(a, k, update).mustSucceed()
		a.slowBy, a.slowUntil = time.Hour, w.now+time.Hour
		w.until("a write to begin", func() bool { return a.process.diskTasks > 0 })
		w.restartAll()
		w.through(a, k, update).mustSucceed()
	})
}

// stores writes so many bytes that cannot be compressed.
func (h *host) stores(name string, size int) error {
	data := make([]byte, size)
	h.w.fill(data)
	return h.submit(name, func(register.Value, register.Env) (register.Value, bool) {
		return register.Value{Kind: register.String, Data: data}, true
	}, nil).wait()
}

func (h *host) wantLength(name string, want int) {
	got := -1
	h.submit(name, func(old register.Value, _ register.Env) (register.Value, bool) {
		got = len(old.Data)
		return old, false
	}, nil).mustSucceed()
	if got != want {
		h.w.failf("%s has %d bytes, want %d", name, got, want)
	}
}

func (w *world) want(err, target error) {
	if !errors.Is(err, target) {
		w.failf("got %v, want %v\n%s", err, target, w.describeHosts())
	}
}

// crowdedCast has room for two values of 1000 bytes.
func crowdedCast(voters int) profile {
	p := cast(voters, 0)
	p.maxValue, p.valueRoom, p.mtu = 1400, 2048, 8000
	return p
}

// enlarge gives one host more room than the others.
func (h *host) enlarge() {
	h.sizes.ValueRoom *= 4
	h.crash(killed, 0)
	h.start()
	h.w.until("settling", h.w.settled)
}

func TestDirectedFullStoresRefuseOnlyWhatGrows(t *testing.T) {
	for _, voters := range []int{1, 3, 5} {
		crowdedCast(voters).tell(t, func(w *world, _ *key) {
			// A takes what the others refuse, so each refused write reaches a minority.
			if voters > 1 {
				w.hosts[0].enlarge()
			}
			for _, h := range w.hosts {
				w.want(errors.Join(h.stores("a", 1000), h.stores("b", 1000), h.stores("small", 10)), nil)
				for _, name := range []string{"a", "small", "new"} {
					w.want(h.stores(name, 1400), register.ErrNoRoom)
				}
				h.wantLength("a", 1000)
				h.wantLength("small", 10)
				h.wantLength("new", 0)
				w.want(errors.Join(h.stores("a", 1000), h.stores("a", 500), h.stores("small", 500)), nil)
				h.submit("small", unset, nil).mustSucceed()
			}
		})
	}
}

func TestDirectedAValueThatOnlyAMinorityHasRoomForIsOutvoted(t *testing.T) {
	crowdedCast(3).tell(t, func(w *world, _ *key) {
		a, b, c, client := w.hosts[0], w.hosts[1], w.hosts[2], w.hosts[3]
		a.enlarge()
		w.want(errors.Join(client.stores("a", 1000), client.stores("b", 1000)), nil)
		// Its proposer dies before it can withdraw it.
		client.submit("a", func(register.Value, register.Env) (register.Value, bool) {
			return register.Value{Kind: register.String, Data: w.workload.noise[:1400]}, true
		}, nil)
		w.until("the vote", func() bool { _, head, _ := a.process.store.Find([]byte("a")); return head.ValueLen > 1400 })
		client.crash(killed, time.Hour)
		// A's own promise always comes first.
		a.submit("a", unset, nil).mustSucceed()
		b.wantLength("a", 0)
		w.want(c.stores("c", 1000), nil)
	})
}

func TestDirectedLargeProposalsTakeTurns(t *testing.T) {
	const keys, size = 200, 60_000
	p := cast(3, 0)
	p.slots, p.maxValue, p.valueRoom, p.mtu = 2*keys, size, 2*keys*size, 60_000
	p.tell(t, func(w *world, _ *key) {
		client, data := w.hosts[3], w.workload.noise[:size]
		// After small values, all keys start at once.
		for range keys {
			client.submit("small", set(0), nil).mustSucceed()
		}
		var writes []*pending
		for i := range keys {
			writes = append(writes, client.submit(fmt.Sprint(i), func(register.Value, register.Env) (register.Value, bool) {
				return register.Value{Kind: register.String, Data: data}, true
			}, nil))
		}
		w.until("the writes", func() bool {
			flying := 0
			for i, write := range writes {
				if l := w.watch.ledgers[fmt.Sprint(i)]; l != nil && len(l.proposals) > 0 && !write.ended {
					flying += size
				}
			}
			if flying > 2<<20+size {
				w.failf("%d bytes are in flight", flying)
			}
			return !slices.ContainsFunc(writes, func(p *pending) bool { return !p.ended })
		})
		for _, write := range writes {
			write.mustSucceed()
		}
	})
}

func (h *host) resizes(to paxos.Sizes) error {
	command := &pending{w: h.w}
	h.process.spawn(func(t upkeep.Host) { command.end(upkeep.Resize(t, to)) })
	return command.wait()
}

func TestDirectedAResizeWithoutAQuorumIsNoSuccess(t *testing.T) {
	direct(t, func(w *world, _ *key) {
		w.hosts[1].crash(killed, time.Minute)
		w.hosts[2].crash(killed, time.Minute)
		w.runFor(2 * time.Second)
		w.want(w.hosts[0].resizes(paxos.Sizes{Registers: 100}), register.ErrUncertain)
	})
}

func TestDirectedAResizeOutlastsAPowerCutJustAfterItsAnswer(t *testing.T) {
	p := cast(1, 0)
	p.durability, p.diskTime = pmem.Page, ms/10
	p.tell(t, func(w *world, _ *key) {
		a := w.hosts[0]
		a.slowBy, a.slowUntil = 110*ms, w.now+time.Hour
		w.want(a.resizes(paxos.Sizes{Registers: 100}), nil)
		a.crash(powerLost, 0)
		if a.start(); a.process.store.Slots() != 100 {
			w.failf("A has %d slots", a.process.store.Slots())
		}
	})
}

func TestDirectedAResizeReachesThoseThatWereDownOrFull(t *testing.T) {
	p := cast(3, 1)
	p.durability = pmem.Page
	p.tell(t, func(w *world, _ *key) {
		a, b, c, spare := w.hosts[0], w.hosts[1], w.hosts[2], w.hosts[3]
		to := paxos.Sizes{Registers: 100, MaxValue: 1000}
		a.medium.Limit(a.medium.Size())
		w.want(a.resizes(to), pmem.ErrNoSpace)
		if w.runFor(2 * time.Second); b.process.store.Slots() != roomy {
			w.failf("a resize that was refused has reached B")
		}
		c.crash(powerLost, time.Hour)
		if err := b.resizes(to); err == nil || b.process.core.Config().MaxValue != p.maxValue {
			w.failf("with A's disk full, a resize gave %v", err)
		}
		a.medium.Limit(0)
		w.want(b.resizes(to), nil)
		w.want(spare.stores("large", 1000), nil)
		for _, h := range w.replicas {
			h.crash(powerLost, 0)
			h.start()
		}
		w.until("all to have grown", func() bool {
			return !slices.ContainsFunc(w.replicas, func(h *host) bool { return h.process.store.Slots() != 100 || h.process.store.MaxValue() != 1000 })
		})
		w.until("settling", w.settled)
		c.wantLength("large", 1000)
	})
}

func TestDirectedANewcomerMakesRoomForTheVotersValues(t *testing.T) {
	p := crowdedCast(1)
	p.spares = 1
	p.tell(t, func(w *world, _ *key) {
		a, b := w.hosts[0], w.hosts[1]
		a.enlarge()
		for i := range 6 {
			w.want(a.stores(fmt.Sprint(i), 1000), nil)
		}
		w.runFor(time.Second)
		w.swap([]*host{b}, []*host{a})
		b.wantLength("5", 1000)
	})
}
