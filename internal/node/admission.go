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
	if a.admitted || n.position < 0 || n.store == nil {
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
	if approved == n.roll.All() || n.now >= max(a.graceEnds, a.twinUntil) {
		a.admitted = true
		n.o.Log.Info("voting", "member", n.record.Member, "epoch", n.record.Config.Epoch)
		n.noteWrite()
		n.greetSoon()
		n.changed()
	}
}
