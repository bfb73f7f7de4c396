package upkeep

import (
	"errors"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// A remedy is an ordinary change of voters, so a wrong one can cost availability but no data. It is proposed
// once, as the successor of the epoch in which it was found due. So of several members' remedies, and an
// operator's command, one takes effect, and the others are weighed again.

// The healer looks every alertInterval while a voter is absent, and otherwise every calmInterval.
const alertInterval, calmInterval = 100 * time.Millisecond, 250 * time.Millisecond

// overfullPause is the least time between two rehearsals that fail.
const overfullPause = 5 * time.Second

var errOverfull = errors.New("the voters that are left have no room for each other's keys; grow the store with `rmwpaxos resize`")

// Heal has the voters do without one that stays away while deleted keys fill their
// stores, and has a member without a vote take a seat that is due to it.
func Heal(h Host) error {
	var w watch
	for pause := calmInterval; ; {
		if err := h.Sleep(pause); err != nil {
			return err
		}
		if err := w.look(h, pause); errors.Is(err, ErrStopped) {
			return err
		}
		if pause = calmInterval; len(w.absent) > 0 {
			pause = alertInterval
		}
	}
}

// absence is for how long a member has not been voting, as far as any voter can tell.
type absence struct {
	paxos.Member
	lasted time.Duration
}

// watch has the voters and excused members that are absent. It counts only the time that it has
// slept while there was a quorum, so neither a pause of this process nor an outage of the cluster adds any.
type watch struct {
	absent []absence
	// rehearsed says that the last look has found room for the excusal that was due.
	rehearsed bool
}

func (w *watch) look(h Host, slept time.Duration) error {
	var status core.Status
	var now int64
	if err := on(h, func(c *core.Core) { status, now = c.Status(), c.Time().Now }); err != nil {
		return err
	}
	if status.Quorum && status.HealingIsStale() {
		return agree(h, paxos.Config{})
	}
	var due *remedy
	if w.count(status, slept) {
		due = prescribe(status, w.absent, now)
	}
	var members []paxos.Member
	var obstacle error
	if due != nil {
		members, obstacle = due.plan(status)
	}
	ready := due != nil && obstacle == nil && (len(due.excused) == 0 || w.rehearsed)
	if w.rehearsed = false; due != nil && obstacle == nil && !ready {
		// That takes time, so the next look decides anew.
		obstacle = rehearse(h)
		w.rehearsed = obstacle == nil
	}
	if obstacle != nil || status.Upkeep.Obstacle != nil {
		if err := on(h, func(c *core.Core) { c.Upkeep().Obstacle = obstacle }); err != nil {
			return err
		}
	}
	if errors.Is(obstacle, errOverfull) {
		return h.Sleep(overfullPause)
	}
	if !ready {
		return nil
	}
	if err := agreeNoting(h, towards(status.Config, members), due.note); err != nil {
		return err
	}
	if err := finish(h); err != nil {
		return err
	}
	return announce(h)
}

// rehearse has the voters that are left vote on every value. Full stores can hold more values between them than
// each has room for. A change could then never end, and its quorums would do without the absent even once they are back.
func rehearse(h Host) error {
	err := walk(h, 0, paxos.HashLimit, func(listing core.Listing) error {
		return carry(h, keysOf(slices.DeleteFunc(listing.Entries, func(e paxos.Entry) bool { return !e.Live })))
	})
	if errors.Is(err, register.ErrFull) {
		return errOverfull
	}
	return err
}

// count brings the absences up to date, and reports whether the cluster is at rest, so that a remedy may begin.
func (w *watch) count(status core.Status, slept time.Duration) (atRest bool) {
	config, heard := status.Config, status.Hears
	if config.Joint() {
		return false
	}
	for _, p := range status.Peers {
		if _, votes := config.Member(p.Member); votes && p.Voting {
			if p.Epoch != config.Epoch {
				return false
			}
			heard |= p.Hears
		}
	}
	// A member that misses voters which others hear cannot tell who is away, and has yet to prove steady.
	if heard != status.Hears || heard == 0 || status.Standing == core.Failed {
		w.absent = nil
		return false
	}
	if !status.Quorum {
		slept = 0
	}
	var absent []absence
	add := func(m paxos.Member) {
		a := absence{Member: m}
		if i := slices.IndexFunc(w.absent, func(a absence) bool { return a.ID == m.ID }); i >= 0 {
			a.lasted = w.absent[i].lasted + slept
		}
		absent = append(absent, a)
	}
	for position, m := range config.Voters.Members {
		if !heard.Has(position) {
			add(m)
		}
	}
	for _, m := range status.Upkeep.Healing.Excused {
		// Another that is back, with a sound file, takes its seat by itself.
		if p := peerOf(status, m.ID); m.ID == status.Member || !p.Up || p.Hears == 0 {
			add(m)
		}
	}
	w.absent = absent
	return status.Quorum
}
