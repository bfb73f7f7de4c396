package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	healSlots = 64
	forGood   = time.Hour
)

// healable is a cast whose stores hold healSlots keys.
func healable(voters, spares int, autoReplace time.Duration) profile {
	p := cast(voters, spares)
	p.slots, p.mtu, p.autoReplace = healSlots, 1400, autoReplace
	return p
}

// churn creates and deletes so many keys, and returns how many were refused.
func (h *host) churn(prefix string, keys int) (refused int) {
	for i := range keys {
		name := fmt.Sprint(prefix, i)
		if err := h.submit(name, set(0), nil).wait(); errors.Is(err, register.ErrFull) {
			refused++
		} else {
			h.submit(name, unset, nil).mustSucceed()
		}
	}
	return refused
}

// fill writes so many keys that last.
func (h *host) fill(prefix string, keys int) {
	for i := range keys {
		h.submit(fmt.Sprint(prefix, i), set(0), nil).mustSucceed()
	}
}

func (w *world) voterNames() string {
	var names []string
	for _, m := range w.members.newest.Members() {
		names = append(names, m.Name)
	}
	slices.Sort(names)
	return strings.Join(names, "")
}

func (w *world) awaitVoters(names string) {
	w.until("the voters "+names, func() bool { return !w.members.newest.Joint() && w.voterNames() == names })
	w.runFor(20 * ms)
}

// keepsEpoch runs for a time in which nothing may change.
func (w *world) keepsEpoch(epoch uint64, d time.Duration) {
	if w.runFor(d); w.members.newest.Epoch != epoch {
		w.failf("the voters are %s in epoch %d, after %+v", w.voterNames(), w.members.newest.Epoch, w.healing.remedies)
	}
}

func (w *world) cut(a, b *host, d time.Duration) {
	w.network.block(a, b, d, false)
	w.network.block(b, a, d, false)
}

// excuseC leaves A and B as the voters, in epoch 3.
func (w *world) excuseC() {
	w.hosts[2].crash(killed, forGood)
	w.hosts[0].churn("lock", healSlots)
	w.awaitVoters("AB")
}

func TestDirectedHealingFreesSlotsWithoutAMinorityAndTakesItBackEmptied(t *testing.T) {
	for _, c := range []struct {
		voters    int
		left, all string
	}{{3, "AB", "ABC"}, {4, "ABC", "ABCD"}, {5, "ABC", "ABCDE"}} {
		healable(c.voters, 0, 0).tell(t, func(w *world, _ *key) {
			client := w.hosts[c.voters]
			client.fill("doomed", 1)
			client.fill("kept", 1)
			w.runFor(10 * ms)
			for _, h := range w.replicas[len(c.left):] {
				h.crash(killed, forGood)
			}
			client.submit("doomed0", unset, nil).mustSucceed()
			if refused := client.churn("lock", 5*healSlots); refused > 3 {
				w.failf("%d keys were refused", refused)
			}
			w.awaitVoters(c.left)
			for _, h := range w.replicas {
				h.crash(powerLost, 0)
				h.start()
			}
			w.awaitVoters(c.all)
			w.hosts[0].retire()
			if client.has("doomed0") || !client.has("kept0") {
				w.failf("the wrong keys are left")
			}
		})
	}
}

func TestDirectedHealingHasRoomForTheKeysThatEachVoterMissed(t *testing.T) {
	for left, voters := range map[string]int{"AB": 3, "ABCD": 5} {
		healable(voters, 0, 0).tell(t, func(w *world, _ *key) {
			last := w.hosts[voters-1]
			for i, h := range w.replicas[:len(left)] {
				w.cut(last, h, 20*ms)
				last.fill(fmt.Sprint("missed", i), 1)
				w.runFor(20 * ms)
			}
			last.crash(killed, forGood)
			// The stores fill before anyone misses it.
			w.hosts[0].churn("lock", healSlots)
			w.awaitVoters(left)
		})
	}
}

func TestDirectedHealingNeedsNoRoomForAKeyThatAQuorumLacks(t *testing.T) {
	healable(5, 0, 0).tell(t, func(w *world, _ *key) {
		a, e := w.hosts[0], w.hosts[4]
		a.fill("kept", healSlots-2)
		w.runFor(time.Second)
		// All have caught up. The others promise, and A alone gets the vote.
		e.submit("stray", set(0), nil)
		for _, h := range w.replicas[1:4] {
			w.network.block(e, h, forGood, false)
		}
		w.until("the vote", func() bool { _, head, _ := a.process.store.Find([]byte("stray")); return head.Voted.N != 0 })
		e.crash(killed, forGood)
		w.runFor(3 * time.Second)
		w.hosts[1].churn("lock", 2)
		if w.awaitVoters("ABCD"); a.process.core.Upkeep().Obstacle != nil {
			w.failf("A finds that %v", a.process.core.Upkeep().Obstacle)
		}
	})
}

func TestDirectedHealingFreesTheRoomOfExpiredValuesWithoutAChange(t *testing.T) {
	p := healable(3, 0, 0)
	p.slots, p.maxValue, p.valueRoom = 4096, 1400, 8<<10
	p.tell(t, func(w *world, _ *key) {
		a := w.hosts[0]
		w.hosts[2].crash(killed, forGood)
		for i := range 2000 {
			a.submit(fmt.Sprint("lock", i), set(ms), nil)
		}
		w.runFor(3 * time.Second)
		for i := range 40 {
			a.submit(fmt.Sprint("large", i), func(_ register.Value, env register.Env) (register.Value, bool) {
				return register.Value{Kind: register.String, Data: w.workload.noise[:1000], Deadline: env.Now + 10}, true
			}, nil).mustSucceed()
			w.runFor(150 * ms)
		}
		w.keepsEpoch(1, 0)
		w.hosts[2].start()
		w.until("freeing the slots", func() bool { return a.process.store.Used() == 0 })
	})
}

func TestDirectedHealingKeepsAVoterUnlessDeletedKeysCrowdTheStore(t *testing.T) {
	for lasting, deleted := range map[int]int{healSlots: 0, 4: healSlots / 2} {
		healable(3, 0, 0).tell(t, func(w *world, _ *key) {
			w.hosts[2].crash(killed, forGood)
			w.hosts[0].fill("kept", lasting)
			w.hosts[0].churn("lock", deleted)
			w.keepsEpoch(1, 10*time.Second)
		})
	}
}

func TestDirectedHealingLeavesOverfullStoresTheirQuorums(t *testing.T) {
	healable(3, 0, 0).tell(t, func(w *world, _ *key) {
		a, b, c := w.hosts[0], w.hosts[1], w.hosts[2]
		// Each key is chosen by another majority, so there are more than one store holds.
		c.fill("all", healSlots-3)
		for i, pair := range [][2]*host{{a, b}, {b, a}} {
			w.cut(c, pair[1], 20*ms)
			c.fill(fmt.Sprint("two", i), 1)
			w.runFor(20 * ms)
		}
		c.crash(killed, forGood)
		a.fill("ab", 1)
		a.churn("lock", 1)
		w.keepsEpoch(1, 10*time.Second)
		if obstacle := a.process.core.Upkeep().Obstacle; obstacle == nil {
			w.failf("A names no obstacle")
		}
	})
}

func TestDirectedHealingWaitsForDamageToBeRepaired(t *testing.T) {
	healable(3, 1, 3*time.Second).tell(t, func(w *world, _ *key) {
		w.hosts[0].fill("kept", 1)
		w.hosts[2].crash(killed, forGood)
		w.runFor(1500 * ms)
		w.hosts[0].spoils([]byte("kept0"))
		w.keepsEpoch(1, 10*time.Second)
	})
}

func TestDirectedHealingSparesAVoterThatAnotherHears(t *testing.T) {
	healable(3, 1, time.Second).tell(t, func(w *world, _ *key) {
		a, c, spare := w.hosts[0], w.hosts[2], w.hosts[3]
		w.network.block(c, a, forGood, false)
		w.network.block(spare, c, forGood, false)
		a.churn("lock", 10*healSlots)
		w.keepsEpoch(1, 10*time.Second)
	})
}

func TestDirectedHealingCountsNoTimeWithoutAQuorum(t *testing.T) {
	healable(3, 1, 3*time.Second).tell(t, func(w *world, _ *key) {
		w.hosts[1].crash(killed, 10*time.Second)
		w.hosts[2].crash(killed, 12*time.Second)
		w.keepsEpoch(1, 20*time.Second)
	})
}

func TestDirectedHealingSeatsOneOfTwoSparesAfterItsTimeAndNeverBack(t *testing.T) {
	healable(3, 2, 5*time.Second).tell(t, func(w *world, k *key) {
		c := w.hosts[2]
		w.through(c, k, update).mustSucceed()
		for range 3 {
			c.crash(killed, 4*time.Second)
			w.keepsEpoch(1, 5*time.Second)
		}
		c.crash(killed, 10*time.Second)
		if w.keepsEpoch(3, 30*time.Second); w.voterNames() != "ABD" && w.voterNames() != "ABE" {
			w.failf("the voters are %s", w.voterNames())
		}
		w.through(c, k, read).mustSucceed()
	})
}

func TestDirectedHealingReplacesNobodyWithoutTheFlag(t *testing.T) {
	healable(3, 1, 0).tell(t, func(w *world, _ *key) {
		w.hosts[2].crash(killed, 0)
		w.hosts[2].wipe()
		w.keepsEpoch(1, 10*time.Second)
	})
}

func TestDirectedHealingOutlivesItsDriver(t *testing.T) {
	healable(5, 0, 0).tell(t, func(w *world, _ *key) {
		a, e := w.hosts[0], w.hosts[4]
		e.crash(killed, forGood)
		a.churn("lock", healSlots*7/8)
		w.until("the excusal", func() bool { return w.members.newest.Joint() })
		a.crash(killed, 4*time.Second)
		w.awaitVoters("ABCD")
		w.until("freeing the slots", func() bool { return w.hosts[1].process.store.Used() == 0 })
		e.start()
		w.until("the readmission", func() bool { _, votes := w.members.newest.Member(e.id); return votes })
		e.crash(killed, forGood)
		w.awaitVoters("ABCDE")
	})
}

func TestDirectedHealingTriesAFlappingHostForLongerEachTime(t *testing.T) {
	healable(3, 0, 0).tell(t, func(w *world, _ *key) {
		c := w.hosts[2]
		w.excuseC()
		c.start()
		w.keepsEpoch(3, 1500*ms)
		w.awaitVoters("ABC")
		w.excuseC()
		c.start()
		for range 4 {
			w.keepsEpoch(7, 5*time.Second)
			w.isolate(c, 2*time.Second, false)
			w.keepsEpoch(7, 2*time.Second)
		}
		w.awaitVoters("ABC")
	})
}

func TestDirectedHealingKeepsOutAnExcusedMemberThatWasRemoved(t *testing.T) {
	healable(3, 0, 0).tell(t, func(w *world, _ *key) {
		w.excuseC()
		w.hosts[0].asks(nil, w.hosts[2:3]).mustSucceed()
		w.hosts[2].start()
		w.keepsEpoch(4, 10*time.Second)
	})
}

func TestDirectedHealingRemembersTheExcusedThroughOtherChanges(t *testing.T) {
	healable(3, 1, 0).tell(t, func(w *world, _ *key) {
		w.excuseC()
		w.swap(w.hosts[3:4], w.hosts[:1])
		w.hosts[2].start()
		w.awaitVoters("BCD")
	})
}

func TestDirectedHealingGivesAnExcusedSeatToASpareForGood(t *testing.T) {
	healable(3, 1, 8*time.Second).tell(t, func(w *world, _ *key) {
		w.excuseC()
		w.awaitVoters("ABD")
		w.hosts[2].start()
		w.keepsEpoch(5, 15*time.Second)
	})
}
