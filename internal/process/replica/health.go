package replica

import (
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

const (
	// fullPercent is the use of slots, or of the room for values, from which a store needs attention.
	fullPercent = 90
	// A disk is slow from so many seconds for a batch on, and stuck from so many.
	slowDisk, stuckDisk = 0.05, 1.0
)

// assess fills in Health, Summary, CanLose and Advice. Advice has no figure that
// keeps changing, because each new text is logged.
func assess(s *admin.Status, r core.Status, waiting string) {
	s.Health, s.Advice = admin.Unavailable, []string{}
	switch {
	case r.Cluster == 0:
		s.Summary, s.Advice = "this replica has no cluster yet", []string{waiting}
		return
	case r.Config.Epoch == 0:
		s.Summary = "this replica has not learned who votes"
		s.Advice = []string{"no member has answered on the fabric; check that the UDP port after each --gossip port is open, and --fabric"}
		return
	}
	needs := slices.Concat(ownNeeds(r), memberNeeds(s.Members, s.Quorum), clockNeeds(s))
	s.Advice = append(s.Advice, slices.Concat(needs, remarks(s), clockRemarks(s))...)
	if r.Upkeep.Obstacle != nil {
		s.Advice = append(s.Advice, "the cluster cannot heal itself: "+r.Upkeep.Obstacle.Error())
	}
	if r.CannotGrow != nil {
		s.Advice = append(s.Advice, "this replica's data file cannot grow as large as the others; it "+r.CannotGrow.Error())
	}

	voters := count(s.Members, func(m admin.Member) bool { return m.Voter })
	voting := count(s.Members, func(m admin.Member) bool { return m.Voting })
	s.Summary = fmt.Sprintf("%d of %d voters are voting", voting, voters)
	if excused := count(s.Members, func(m admin.Member) bool { return m.Excused && !m.Voter }); excused > 0 {
		s.Summary += fmt.Sprintf(", with %d more excused", excused)
	}
	if !s.Quorum {
		s.Summary += ", and no quorum answers"
		s.Advice = append(s.Advice, "bring a majority of the voters back, with their data files; if those are lost for good, see `rmwpaxos salvage --help`")
		return
	}
	if s.Health = admin.Healthy; len(needs) > 0 {
		s.Health = admin.Degraded
	}
	s.CanLose = min(spare(s.Members, func(m admin.Member) bool { return !m.Joining }), spare(s.Members, func(m admin.Member) bool { return !m.Leaving }))
	if s.CanLose > 0 {
		s.Summary += fmt.Sprintf("; the cluster can lose %d more", s.CanLose)
	} else {
		s.Summary += "; one more failure stops the cluster"
	}
}

func count(members []admin.Member, counts func(admin.Member) bool) (n int) {
	for _, m := range members {
		if counts(m) {
			n++
		}
	}
	return n
}

// spare is how many voters of one set vote, beyond its majority.
func spare(members []admin.Member, inSet func(admin.Member) bool) int {
	size := count(members, func(m admin.Member) bool { return m.Voter && inSet(m) })
	return count(members, func(m admin.Member) bool { return m.Voting && inSet(m) }) - (size/2 + 1)
}

func ownNeeds(r core.Status) []string {
	switch r.Standing {
	case core.Failed:
		return []string{"this replica does not vote, because it cannot write its data file (" + r.Reason + "); mend the disk, and restart it"}
	case core.Twin:
		return []string{"this replica does not vote, because it is a second copy: another process runs on a copy of its data file; stop one of the two"}
	case core.NonVoter:
		if r.Reason != "" {
			return []string{"this replica gave up its vote: " + r.Reason}
		}
	}
	return nil
}

func memberNeeds(members []admin.Member, quorum bool) (needs []string) {
	when := "run"
	if !quorum {
		when = "once there is a quorum, run"
	}
	for _, m := range members {
		replace := "`rmwpaxos member replace " + admin.ShellWord(m.Name) + "`"
		switch {
		case !m.Excused && (!m.Voter || m.Leaving && !m.Voting):
		case m.Voting:
			needs = append(needs, storeNeeds(m, members)...)
		case slices.ContainsFunc(members, func(n admin.Member) bool { return n.Name == m.Name && n.Alive && !n.Voter && !n.Excused }):
			needs = append(needs, fmt.Sprintf("%s is back with a wiped or untrusted data file, so it does not vote; %s %s", m.Name, when, replace))
		case m.Excused:
			needs = append(needs, excusedNeed(m))
		case m.Alive:
			needs = append(needs, fmt.Sprintf("%s is up but does not vote: after a start it needs to hear from a quorum; its own status says if there is more to it", m.Name))
		default:
			needs = append(needs, fmt.Sprintf("%s does not answer; start it, or check the network; if its data is lost, start it empty and %s %s", m.Name, when, replace))
		}
	}
	return needs
}

func storeNeeds(m admin.Member, members []admin.Member) (needs []string) {
	voters := count(members, func(n admin.Member) bool { return n.Voter })
	remedy := "delete keys, or raise --registers with `rmwpaxos resize`"
	if voters > count(members, func(n admin.Member) bool { return n.Voting }) {
		remedy = "deleted keys keep their slots until every voter is back or excused; if it stays full, raise --registers with `rmwpaxos resize`"
	}
	switch {
	case m.SlotsUsed >= m.Slots:
		needs = append(needs, fmt.Sprintf("the store of %s is full, and takes no new keys; %s", m.Name, remedy))
	case 100*m.SlotsUsed >= fullPercent*m.Slots:
		needs = append(needs, fmt.Sprintf("the store of %s is at least %d%% full; %s", m.Name, fullPercent, remedy))
	}
	if m.ValueRoomBytes > 0 && 100*m.ValueUsedBytes >= fullPercent*m.ValueRoomBytes {
		needs = append(needs, fmt.Sprintf("the room for values on %s is at least %d%% full; delete or shrink values, or raise --value-room with `rmwpaxos resize`", m.Name, fullPercent))
	}
	if m.DiskSeconds >= stuckDisk {
		needs = append(needs, fmt.Sprintf("the disk of %s takes more than a second for a write, so its votes come too late to count; check that disk", m.Name))
	}
	switch {
	case m.SlotsDamaged == 0:
	case voters == 1:
		needs = append(needs, fmt.Sprintf("%s has damaged slots, and no other voter to repair them from; check its disk, and see `rmwpaxos salvage --help`", m.Name))
	case voters == 2:
		needs = append(needs, fmt.Sprintf("%s has damaged slots, which it repairs once the other voter is up and it has a free slot; check its disk", m.Name))
	default:
		needs = append(needs, fmt.Sprintf("%s has damaged slots, which it repairs once a quorum of the others is up; check its disk", m.Name))
	}
	return needs
}

// remarks leave a cluster healthy.
func remarks(s *admin.Status) (remarks []string) {
	if s.Change != nil {
		remarks = append(remarks, "the voters are changing; the replicas finish that by themselves")
	}
	for _, m := range s.Members {
		if m.DiskSeconds >= slowDisk && (m.DiskSeconds < stuckDisk || !m.Voting) {
			remarks = append(remarks, fmt.Sprintf("the disk of %s is slow, so the cluster is only as fast as a majority without it; check that disk", m.Name))
		}
		if m.CannotGrow && !m.Self {
			remarks = append(remarks, fmt.Sprintf("the data file of %s cannot grow as large as the others; its own status says why", m.Name))
		}
		if m.Narrowed {
			remarks = append(remarks, fmt.Sprintf("the path to %s drops large packets, so it gets smaller datagrams; mend the path's MTU, or set --mtu", m.Name))
		}
		switch {
		case m.Voter || m.Excused || !m.Alive:
		case !slices.ContainsFunc(s.Members, func(n admin.Member) bool { return n.Name == m.Name && (n.Voter || n.Excused) }):
			remarks = append(remarks, fmt.Sprintf("%s serves clients without a vote; `rmwpaxos member add %s` gives it one", m.Name, admin.ShellWord(m.Name)))
		case slices.ContainsFunc(s.Members, func(n admin.Member) bool { return n.Name == m.Name && n.Voting }):
			remarks = append(remarks, fmt.Sprintf("the replica at %s has the name of the voter %s, and no vote; give it another --name, or stop it", m.Gossip, m.Name))
		}
	}
	return remarks
}
