package sim

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	// patience is how long each step of the recovery may take.
	patience = 30 * time.Second
	// scrubTime is enough for a scrub to pass over a small file.
	scrubTime = 300 * ms
)

// await runs until done holds. It gives up, and returns false, if too many files are lost for that.
func (w *world) await(what string, done func() bool) bool {
	deadline := w.now + patience
	for pause := 2 * w.profile.latency; !done(); pause = min(2*pause, 50*ms) {
		if w.doomed() {
			return false
		}
		if w.now > deadline && w.members.damageInterlocks() {
			return false
		}
		if w.now > deadline {
			w.failf("no progress: %s takes more than %v\n%s", what, patience, w.describeHosts())
		}
		w.runFor(pause)
	}
	return true
}

// doomed reports whether too many files are lost for the newest configuration, or for the
// newest that anyone still knows. Voters that a successful change has removed excuse nothing.
func (w *world) doomed() bool {
	m, known := &w.members, w.operator.assured
	for _, h := range w.hosts {
		if h.process != nil {
			known = max(known, h.process.core.Config().Epoch)
		}
	}
	return m.newest.Epoch != 0 && !m.survives(m.newest, nil, nil) || known != 0 && !m.survives(m.configs[known], nil, nil)
}

// recover stops the faults, does what an operator would, and checks that all is well again.
func (w *world) recover() {
	w.restartAll()
	if w.await("settling", w.settled) && w.mendVoters() && w.awaitRepair() && w.awaitSizes() && !w.doomed() {
		w.exercise()
		w.playFinale()
		return
	}
	// Whatever is still answered must be right.
	w.count(doomedRuns)
	for _, k := range w.workload.keys {
		w.workload.call(oneOf(w.dice, w.hosts...).process, []*operation{w.workload.newOperation(k, read)}, func() {})
	}
	w.runFor(200 * ms)
}

func (w *world) restartAll() {
	p := &w.profile
	// More keys than slots may have been chosen, each by another majority. Moving or
	// repairing them all needs room, and so does a key that exactly half the voters have.
	grow := p.crowded() && (p.voters%2 == 0 || len(w.healing.proposed) > 0 || p.faults[changeVoters]+p.faults[wipe]+p.faults[restore]+p.faults[death]+p.faults[flip] > 0)
	// One page holds the heads of all slots here, and half the voters can repair a key only into a free one.
	registers := roomy
	if w.counts[badPages] > 0 {
		grow, registers = true, 2*roomy
	}
	for _, h := range w.hosts {
		if h.medium != nil {
			if grow {
				w.count(growths)
				h.sizes.Registers, h.sizes.ValueRoom = registers, pmem.FullRoom(registers, p.maxValue)
			}
			if h.medium.WasCut() || grow {
				h.crash(h.cut, 0)
			}
			h.medium.Kill()
			h.medium.Limit(0)
			h.endSlowness()
		}
		if h.process != nil {
			h.process.busyUntil, h.process.stalledUntil = min(h.process.busyUntil, w.now), 0
			h.process.wakeAt(w.now)
		}
		h.start()
	}
}

// settled reports whether all hosts are idle, agree on the voters, and hear those that can vote.
func (w *world) settled() bool {
	m := &w.members
	for _, h := range w.hosts {
		c := h.process.core
		_, votes := c.Config().Member(h.id)
		if h.void || h.process.deferred > 0 || !h.process.idle() || c.Config().Joint() || c.Config().Epoch != m.newest.Epoch || votes != c.Voting() {
			return false
		}
	}
	for _, h := range w.hosts {
		// The peers' silences are as of the core's clock.
		h.process.advance()
		unheard := func(p core.Peer) bool {
			other := m.hostOf(p.Member)
			return other != nil && (!p.Up || w.now-p.Silence-p.RoundTrip < other.process.started || p.Voting != other.process.core.Voting())
		}
		if h.process.routesVersion != m.routesVersion || slices.ContainsFunc(h.process.core.Status().Peers, unheard) {
			return false
		}
	}
	return true
}

// mendVoters replaces the voters that have lost their files, where the replicas do not by themselves. A new
// epoch comes first if a change may still be in the air, since that could undo the mending.
func (w *world) mendVoters() bool {
	m := &w.operator
	var busy bool
	quiet, remedies := m.unfinished == 0, 0
	return w.await("mending the voters", func() bool {
		if busy || w.driving() || !w.settled() || w.healing.owesSeat() {
			return false
		}
		if proposed := len(w.healing.proposed); proposed > remedies {
			quiet, remedies = false, proposed
		}
		driver := oneOf(w.dice, w.replicas...).process
		add, remove := m.replacements()
		switch busy = true; {
		case !quiet:
			m.raise(driver, 0, func(err error) { busy, quiet = false, err == nil })
		case len(remove) > 0:
			w.count(replacements)
			m.change(driver, add, remove, func(error) { busy = false })
		default:
			return true
		}
		return false
	})
}

// driving reports whether an operator's command is still running.
func (w *world) driving() bool {
	return slices.ContainsFunc(w.replicas, func(h *host) bool { return h.process.commands > 0 })
}

func (w *world) awaitRepair() bool {
	if !slices.ContainsFunc(w.replicas, func(h *host) bool { return h.flipped }) {
		return true
	}
	w.runFor(scrubTime + w.profile.maxDelay)
	return w.await("repairing", func() bool {
		return w.allVoters(func(p *process) bool { return len(p.store.Damage()) == 0 }) && w.settled()
	})
}

func (w *world) allVoters(hold func(*process) bool) bool {
	return !slices.ContainsFunc(w.replicas, func(h *host) bool { return h.process.core.Voting() && !hold(h.process) })
}

// exercise reads, writes and deletes every key, and waits for the slots to be freed.
func (w *world) exercise() {
	w.logf("the cluster has recovered")
	keys := w.workload.keys
	w.watchers.awaitNewest()
	for _, k := range keys {
		w.perform(k, read, false)
		w.perform(k, k.role.write(), w.mayBeFull())
	}
	w.watchers.drill()
	w.checkListing()
	w.waiters.serve()
	for _, k := range keys {
		w.perform(k, remove, false)
	}
	w.watchers.stop()
	w.locks.clear()
	w.awaitEmpty()
	// Now there is room for any one key, and its next life has to outrank the last.
	k := oneOf(w.dice, keys...)
	if w.perform(k, update, w.mayBeFull()).request.Err != nil {
		// A catch-up that had listed keys before they were freed has borrowed the few slots.
		w.awaitEmpty()
		w.perform(k, update, w.mayBeFull() && w.profile.valueRoom != 0 && w.profile.valueRoom < int64(w.profile.maxValue))
	}
	for _, k := range keys {
		w.perform(k, read, false)
	}
}

func (w *world) mayBeFull() bool { return w.profile.crowded() && w.counts[growths] == 0 }

// checkListing scans the keys, which must show each that has a lasting value once.
func (w *world) checkListing() {
	var listed [][]byte
	var ended bool
	oneOf(w.dice, w.hosts...).process.spawn(func(h upkeep.Host) {
		for from := uint64(0); from < paxos.HashLimit; {
			listing, err := upkeep.List(h, from, paxos.HashLimit, roomy)
			if errors.Is(err, upkeep.ErrStopped) {
				return
			}
			listed, from = append(listed, listing.Candidates()...), max(from, listing.Until)
		}
		ended = true
	})
	if !w.await("listing the keys", func() bool { return ended }) {
		return
	}
	for _, k := range w.workload.keys {
		others := slices.DeleteFunc(slices.Clone(listed), func(name []byte) bool { return bytes.Equal(name, k.name) })
		if times := len(listed) - len(others); times > 1 || times == 0 && k.lastSeen != nil && k.lastSeen.ttl == 0 {
			w.failf("%s has the value %v, and is listed %d times", k.name, k.lastSeen, times)
		}
	}
}

func (w *world) awaitEmpty() {
	w.await("freeing the slots", func() bool {
		for _, k := range w.workload.keys {
			if w.lingers(k) {
				w.perform(k, settleAndRemove, w.mayBeFull())
			}
		}
		// A sweep that is still at work takes a slot once more, even for a key that another has freed.
		return w.allVoters(func(p *process) bool {
			return p.store.Used() == 0 && p.store.Usage().ValueUsed == 0 && p.idle()
		})
	})
}

// lingers reports whether a voter holds a value that no tombstone outranks. A write
// in doubt that reached a minority may apply at any time, so nothing frees its slot.
func (w *world) lingers(k *key) bool {
	var newest pmem.Head
	for _, h := range w.replicas {
		if p := h.process; p.core.Voting() {
			if head, presence := p.find(k.name); presence == pmem.Present && head.Voted.N > newest.Voted.N {
				newest = head
			}
		}
	}
	return newest.ValueLen > 0
}

// perform runs one operation, which must succeed unless it may find the store full.
func (w *world) perform(k *key, a action, mayBeFull bool) *operation {
	o := w.workload.newOperation(k, a)
	p := oneOf(w.dice, w.hosts...).process
	w.workload.call(p, []*operation{o}, func() {})
	// A late remedy has the recovery restart the replicas once more.
	restarted := func() bool { return p.ended && len(w.healing.proposed) > 0 }
	if !w.await("an operation", func() bool { return o.returned != 0 || restarted() }) {
		return o
	}
	if o.returned == 0 {
		w.await("the restart", w.settled)
		return w.perform(k, a, mayBeFull)
	}
	switch err := o.request.Err; {
	case err == nil, mayBeFull && (errors.Is(err, register.ErrFull) || errors.Is(err, register.ErrUncertain) && w.watch.isStranded(o)):
	// Evictions are a fault that never stops.
	case errors.Is(err, register.ErrUncertain) && w.profile.learnedLanes < core.DefaultLearnedLanes:
		return w.perform(k, a, mayBeFull)
	default:
		w.failf("%v failed after the faults had stopped: %v\n%s", o, err, w.describeHosts())
	}
	return o
}
