package upkeep

import (
	"fmt"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// A voter that has fallen silent is excused after silenceGrace. One that may be starting gets startGrace.
	silenceGrace, startGrace = 500 * time.Millisecond, 5 * time.Second
	// turnPause is how much longer each voter waits than the one before it.
	turnPause = 2 * alertInterval
	// crowding is how many tombstones for each free slot are worth a voter.
	crowding = 3

	// A member waits baseProbation for a seat, times the square of how often its name has changed seats within flapMemory.
	baseProbation, maxProbation = 2 * time.Second, 30 * time.Second
	flapMemory                  = time.Hour
)

// remedy is a change of voters that is due.
type remedy struct {
	add    []paxos.Member
	remove []paxos.MemberID
	// excused are those of remove that keep the right to their seats.
	excused []paxos.Member
	reasons []paxos.Remedy
}

// prescribe returns the remedy that is this member's to take, or nil. A seat is always taken by
// the member that wants it, which knows best whether its file is sound and whether it reaches the voters.
func prescribe(status core.Status, absent []absence, now int64) *remedy {
	switch status.Standing {
	case core.Voter:
		return excuse(status, absent, now)
	case core.NonVoter:
		return claim(status, absent, now)
	}
	return nil
}

// excuse takes out all absent voters at once, since any one of them keeps the tombstones from being freed.
func excuse(status core.Status, absent []absence, now int64) *remedy {
	if status.Tombstones == 0 || status.Tombstones < crowding*(status.Slots-status.Used) {
		return nil
	}
	roll := status.Config.Roll()
	var r remedy
	for _, a := range absent {
		if roll.Position(a.ID) < 0 {
			continue
		}
		grace := startGrace
		if p := peerOf(status, a.ID); !p.Up && p.Silence > 0 {
			grace = silenceGrace
		}
		if a.lasted < grace+time.Duration(roll.Position(status.Member))*turnPause {
			return nil
		}
		r.remove, r.excused = append(r.remove, a.ID), append(r.excused, a.Member)
		r.reasons = append(r.reasons, paxos.Remedy{Kind: paxos.Excused, Seat: a.Name, At: now, Waited: a.lasted})
	}
	if len(r.remove) == 0 {
		return nil
	}
	return &r
}

// claim takes this member's own seat or, failing such a seat, any that has been empty for AutoReplace.
func claim(status core.Status, absent []absence, now int64) *remedy {
	u := status.Upkeep
	take := func(kind paxos.RemedyKind, a absence, name string, wait time.Duration) *remedy {
		if a.lasted < max(wait, probation(u.Healing, name, now)) {
			return nil
		}
		r := remedy{
			add:     []paxos.Member{{ID: status.Member, Name: name}},
			reasons: []paxos.Remedy{{Kind: kind, Seat: a.Name, At: now, Waited: a.lasted}},
		}
		if kind != paxos.Readmitted {
			r.remove = []paxos.MemberID{a.ID}
		}
		if kind == paxos.Replaced {
			r.reasons[0].By = name
		}
		return &r
	}
	if i := slices.IndexFunc(absent, func(a absence) bool { return a.ID == status.Member }); i >= 0 {
		return take(paxos.Readmitted, absent[i], absent[i].Name, 0)
	}
	if u.AutoReplace == 0 {
		return nil
	}
	if i := slices.IndexFunc(absent, func(a absence) bool { return a.Name == u.Name }); i >= 0 {
		return take(paxos.Reseated, absent[i], u.Name, 0)
	}
	// A second replica of one name is a mistake, and no spare.
	if slices.ContainsFunc(slices.Concat(status.Config.Voters.Members, u.Healing.Excused), func(m paxos.Member) bool { return m.Name == u.Name }) {
		return nil
	}
	for _, a := range absent {
		if r := take(paxos.Replaced, a, u.Name, u.AutoReplace); r != nil {
			return r
		}
	}
	return nil
}

// probation keeps a host that comes and goes from taking the voters back and forth with it.
func probation(healing paxos.Healing, name string, now int64) time.Duration {
	times := time.Duration(1)
	for _, r := range healing.Recent {
		if r.Kind != paxos.Excused && (r.Seat == name || r.By == name) && now-r.At < flapMemory.Milliseconds() {
			times++
		}
	}
	return min(baseProbation*times*times, maxProbation)
}

// plan returns the voters after the remedy, or what stands in its way.
func (r *remedy) plan(status core.Status) ([]paxos.Member, error) {
	config := status.Config
	for _, m := range config.Voters.Members {
		switch p := peerOf(status, m.ID); {
		// The first release does not tell whom it hears, and would not come back by itself.
		case !p.Upgraded && (p.Up && r.reasons[0].Kind != paxos.Readmitted || p.Silence > 0 && len(r.excused) > 0):
			return nil, fmt.Errorf("%s runs a release that does not heal; upgrade it", m.Name)
		// The change could not end, and its quorums would keep the damage from being repaired.
		case p.Voting && p.Damaged > 0:
			return nil, fmt.Errorf("%s has damaged slots", m.Name)
		}
	}
	return plan(status, r.add, r.remove)
}

// note has the cluster remember the remedy.
func (r *remedy) note(healing *paxos.Healing) {
	endExcuses(healing, r.add, r.remove)
	healing.Excused = lastOf(append(healing.Excused, r.excused...), paxos.MaxVoters)
	healing.Recent = lastOf(append(healing.Recent, r.reasons...), paxos.MaxRemedies)
	healing.Total += uint64(len(r.reasons))
}

func lastOf[E paxos.Member | paxos.Remedy](list []E, most int) []E {
	return list[max(len(list)-most, 0):]
}
