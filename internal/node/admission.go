package node

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
)

// A data file cannot tell by itself that it is an older copy. So its count rises
// as it changes, the other voters remember the count, and after each start the
// member votes only once a quorum has found its count current.

const (
	// admissionGrace is how long a start waits, beyond a quorum, for voters that may know better.
	admissionGrace = 100 * time.Millisecond
	// listenTime is how long a start waits to be greeted by members that its file does not know.
	listenTime = 5 * helloInterval / 2
	// twinWindow is how long after its last heartbeat a run is taken to be alive.
	twinWindow = 10 * helloInterval

	reasonOutdated = "its data file is an older copy: the other voters have seen a newer one"
)

// admission is this run's progress towards voting.
type admission struct {
	run uint64
	// started is the file's count when the run began. The count stands still until
	// the run is admitted, so restarting an old copy does not make it look newer.
	started  uint64
	admitted bool
	approved []paxos.MemberID
	// graceEnds is set once a quorum has approved.
	graceEnds time.Duration
	// twinUntil is in the future while voters report another live process with this identity.
	twinUntil time.Duration
	// listenUntil is zero in a new file. behindUntil is in the future while others are in a later epoch.
	listenUntil, behindUntil time.Duration
}

// adopt starts over if the run has missed a whole change of voters, since those who admitted it were not the voters.
func (a *admission) adopt(old, c paxos.Config) {
	a.behindUntil = 0
	if from := c.Voters.From; from != old.Voters.From && from != old.Next.From {
		a.admitted, a.approved, a.graceEnds = false, nil, 0
	}
}

// hearEpoch keeps a run from being admitted under a configuration that is known to be old.
func (n *Node) hearEpoch(epoch uint64) {
	if epoch > n.record.Config.Epoch {
		n.admission.behindUntil = n.now + listenTime
	}
}

func (n *Node) startAdmission() {
	n.admission = admission{run: n.newID(), started: n.record.Count}
}

// Voting reports whether the acceptor takes part.
func (n *Node) Voting() bool { return n.admission.admitted && n.position >= 0 && n.failure == nil }

// judge compares a voter's stamp with the one remembered, and remembers the newer.
func (n *Node) judge(member paxos.MemberID, hello paxos.Hello) paxos.Verdict {
	if n.position < 0 || n.roll.Position(member) < 0 || n.store == nil {
		return paxos.Stranger
	}
	i := slices.IndexFunc(n.record.Stamps, func(s wire.PeerStamp) bool { return s.Member == member })
	if i < 0 {
		i = len(n.record.Stamps)
		n.record.Stamps = append(n.record.Stamps, wire.PeerStamp{Member: member})
	}
	known, peer := &n.record.Stamps[i].Stamp, n.peer(member)
	if known.Run != hello.Stamp.Run {
		if known.Count > hello.Started {
			return paxos.Outdated
		}
		// A pause of this process, which makes its beat late, is no silence of the other run.
		if peer.place != hello.Place && min(n.now, n.heartbeat.next) < peer.runAliveUntil {
			return paxos.Twin
		}
	}
	if newest := (paxos.Stamp{Run: hello.Stamp.Run, Count: max(known.Count, hello.Stamp.Count)}); *known != newest {
		*known = newest
		n.saveRecord()
	}
	peer.place, peer.runAliveUntil = hello.Place, n.now+twinWindow
	return paxos.Current
}

// takeVerdict acts on what a voter made of this run's stamp.
func (n *Node) takeVerdict(from paxos.MemberID, verdict paxos.Verdict) {
	a := &n.admission
	switch {
	case n.position < 0:
	case verdict == paxos.Outdated:
		n.stats.Disowned++
		n.becomeStranger(reasonOutdated)
	case verdict == paxos.Twin && !a.admitted:
		if a.twinUntil == 0 {
			n.o.Log.Warn("not voting while another process seems to run on a copy of this data file; if it stays, stop one of the two")
		}
		a.twinUntil = n.now + twinWindow
		a.approved = slices.DeleteFunc(a.approved, func(id paxos.MemberID) bool { return id == from })
	case verdict == paxos.Current && !a.admitted:
		if !slices.Contains(a.approved, from) {
			a.approved = append(a.approved, from)
		}
		n.tryAdmission()
	}
}

func (n *Node) tryAdmission() {
	a := &n.admission
	if a.admitted || n.position < 0 || n.store == nil || n.now < a.behindUntil {
		return
	}
	approved := paxos.Mask(1) << n.position
	for _, id := range a.approved {
		if position := n.roll.Position(id); position >= 0 {
			approved |= 1 << position
		}
	}
	if !n.roll.IsQuorum(approved) {
		return
	}
	if a.graceEnds == 0 {
		a.graceEnds = n.now + admissionGrace
	}
	// Later voters were chosen by a quorum of these, so all the others together know of any. A lone voter has no others.
	vouched := approved == n.roll.All() && (len(n.roll.IDs) > 1 || a.listenUntil == 0)
	if vouched || n.now >= max(a.graceEnds, a.twinUntil, a.listenUntil) {
		a.admitted = true
		n.o.Log.Info("voting", "member", n.record.Member, "epoch", n.record.Config.Epoch)
		n.noteWrite()
		n.greetSoon()
		n.changed()
	}
}
