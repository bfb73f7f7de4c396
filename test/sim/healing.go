package sim

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// healing checks the changes of voters that the replicas make by themselves.
type healing struct {
	w *world
	// remedies were seen on the wire, in the joint configurations of proposed. They need not have been chosen.
	remedies []paxos.Remedy
	proposed []paxos.Config
}

// drawAbsences makes a run long enough for voters to be missed, in stores that tombstones can crowd.
func (p *profile) drawAbsences(d dice) {
	p.storm += d.between(3*time.Second, 9*time.Second)
	p.faults[absence], p.faults[flap] = d.IntN(3), d.IntN(2)
	if d.chance(0.7) {
		p.slots, p.lockers = min(p.slots, p.keys), 0
		p.mix = append(p.mix, remove, remove)
	}
	if p.autoReplace = sometimes(d, 0.6, time.Second, 2500*ms); p.autoReplace != 0 {
		p.spares = min(d.IntN(3), 7-p.voters)
		p.faults[oneOf(d, wipe, wipe, death)] += 1 + d.IntN(2)
	}
}

// takeAway has a replica down, or cut off in one direction or both.
func (w *world) takeAway(h *host, d time.Duration) {
	if w.chance(0.4) {
		h.crash(oneOf(w.dice, killed, powerLost), d)
		return
	}
	mute := w.chance(0.6)
	deaf := !mute || w.chance(0.5)
	for _, other := range w.hosts {
		// Some still reach it.
		if w.chance(0.1) {
			continue
		}
		if mute {
			w.network.block(h, other, d, false)
		}
		if deaf {
			w.network.block(other, h, d, false)
		}
	}
}

func (w *world) absence() {
	w.count(absences)
	w.takeAway(oneOf(w.dice, w.replicas...), w.between(2*time.Second, 6*time.Second))
}

func (w *world) flap() {
	h := oneOf(w.dice, w.replicas...)
	var again func()
	again = func() {
		w.count(flaps)
		away := w.between(500*ms, 2500*ms)
		w.takeAway(h, away)
		if next := away + w.between(100*ms, 3*time.Second); w.now+next < w.stormEnds {
			w.after(next, again)
		}
	}
	again()
}

// see looks at a proposal for the reserved register.
func (hl *healing) see(stored []byte) {
	w := hl.w
	var codec register.Codec
	value, _ := codec.Decode(stored) // A fence has no value, and so no remedy.
	config, _ := wire.DecodeConfig(value.Data)
	notes, err := wire.DecodeHealing(value.Receipts, config)
	if err != nil || !config.Joint() {
		return
	}
	for _, r := range notes.Recent {
		if slices.Contains(hl.remedies, r) {
			continue
		}
		w.logf("a remedy for epoch %d: %+v", config.Epoch, r)
		w.count([...]path{paxos.Excused: excusals, paxos.Readmitted: readmissions, paxos.Reseated: reseatings, paxos.Replaced: sparesSeated}[r.Kind])
		hl.remedies, hl.proposed = append(hl.remedies, r), append(hl.proposed, config)
		// The change may need more room than the recovery has made.
		if !w.storming && w.mayBeFull() {
			w.after(0, w.restartAll)
		}
		if r.Kind >= paxos.Reseated && w.profile.autoReplace == 0 {
			w.failf("%+v, without --auto-replace", r)
		}
		if len(config.Next.Members) < min(2, len(config.Voters.Members)) {
			w.failf("%+v leaves a lone voter", r)
		}
		if w.profile.gentle && w.profile.faults[slowDisk] == 0 && r.Seat != w.hosts[0].name && w.storming {
			w.failf("%+v, though that host has had no fault", r)
		}
	}
}

// explains reports whether a joint configuration was proposed as a remedy.
func (hl *healing) explains(joint paxos.Config) bool {
	return slices.ContainsFunc(hl.proposed, func(c paxos.Config) bool {
		return c.Next.From == joint.Next.From && slices.Equal(c.Next.Members, joint.Next.Members)
	})
}

// excused are those that any replica knows to be so in the newest epoch. It reports whether one knows.
func (hl *healing) excused() (_ []paxos.Member, known bool) {
	for _, h := range hl.w.replicas {
		if h.process != nil && h.process.core.Upkeep().HealingEpoch == hl.w.members.newest.Epoch {
			return h.process.core.Upkeep().Healing.Excused, true
		}
	}
	return nil, len(hl.remedies) == 0 || hl.w.members.newest.Epoch == 1
}

// owesSeat reports whether a replica has yet to take a seat that is due to it.
func (hl *healing) owesSeat() bool {
	w, m := hl.w, &hl.w.members
	excused, known := hl.excused()
	seats := slices.Concat(m.newest.Voters.Members, excused)
	return !known || slices.ContainsFunc(w.replicas, func(h *host) bool {
		if _, votes := m.newest.Member(h.id); votes {
			return false
		}
		own := slices.IndexFunc(seats, func(seat paxos.Member) bool { return seat.Name == h.name })
		if own >= 0 && seats[own].ID == h.id {
			return true
		}
		return w.profile.autoReplace != 0 && slices.ContainsFunc(seats, func(seat paxos.Member) bool { return m.hostOf(seat.ID) == nil && (own < 0 || seat == seats[own]) })
	})
}

// checkRemovals checks that only a command or --auto-replace has brought back a member that a command had removed.
func (hl *healing) checkRemovals() {
	w, m := hl.w, &hl.w.members
	for _, c := range w.operator.commands {
		for _, id := range c.remove {
			adds := func(other *command) bool { return slices.Contains(idsOf(other.add), id) }
			if c.succeededBy == 0 || w.profile.autoReplace != 0 || slices.ContainsFunc(w.operator.commands, adds) {
				continue
			}
			for epoch := c.succeededBy; epoch <= m.newest.Epoch; epoch++ {
				if _, votes := m.configs[epoch].Member(id); votes {
					w.failf("member %v was removed by epoch %d, and votes in epoch %d", id, c.succeededBy, epoch)
				}
			}
		}
	}
}
