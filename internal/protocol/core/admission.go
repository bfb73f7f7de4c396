package core

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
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
		a.startOver()
	}
}

func (a *admission) startOver() { a.admitted, a.approved, a.graceEnds = false, nil, 0 }

// hearEpoch keeps a run from being admitted under a configuration that is known to be old.
func (c *Core) hearEpoch(epoch uint64) {
	if epoch > c.record.Config.Epoch {
		c.admission.behindUntil = c.now + listenTime
	}
}

func (c *Core) startAdmission() {
	c.admission = admission{run: c.newID(), started: c.record.Count}
}

// Voting reports whether the acceptor takes part.
func (c *Core) Voting() bool { return c.admission.admitted && c.position >= 0 && c.failure == nil }

// judge compares a voter's stamp with the one remembered, and remembers the newer.
func (c *Core) judge(member paxos.MemberID, hello paxos.Hello) paxos.Verdict {
	if c.position < 0 || c.roll.Position(member) < 0 || c.store == nil {
		return paxos.Stranger
	}
	i := slices.IndexFunc(c.record.Stamps, func(s wire.PeerStamp) bool { return s.Member == member })
	if i < 0 {
		i = len(c.record.Stamps)
		c.record.Stamps = append(c.record.Stamps, wire.PeerStamp{Member: member})
	}
	known, peer := &c.record.Stamps[i].Stamp, c.peer(member)
	if known.Run != hello.Stamp.Run {
		if known.Count > hello.Started {
			return paxos.Outdated
		}
		// A pause of this process, which makes its beat late, is no silence of the other run.
		if peer.place != hello.Place && min(c.now, c.heartbeat.next) < peer.runAliveUntil {
			return paxos.Twin
		}
	}
	if newest := (paxos.Stamp{Run: hello.Stamp.Run, Count: max(known.Count, hello.Stamp.Count)}); *known != newest {
		*known = newest
		c.saveRecord()
	}
	peer.place, peer.runAliveUntil = hello.Place, c.now+twinWindow
	return paxos.Current
}

// takeVerdict acts on what a voter made of this run's stamp.
func (c *Core) takeVerdict(from paxos.MemberID, verdict paxos.Verdict) {
	a := &c.admission
	switch {
	case c.position < 0:
	case verdict == paxos.Outdated:
		c.stats.Disowned++
		c.becomeStranger(reasonOutdated)
	case verdict == paxos.Twin && !a.admitted:
		if a.twinUntil == 0 {
			c.o.Log.Warn("not voting while another process seems to run on a copy of this data file; if it stays, stop one of the two")
		}
		a.twinUntil = c.now + twinWindow
		a.approved = slices.DeleteFunc(a.approved, func(id paxos.MemberID) bool { return id == from })
	case verdict == paxos.Current && !a.admitted:
		if !slices.Contains(a.approved, from) {
			a.approved = append(a.approved, from)
		}
		c.tryAdmission()
	}
}

func (c *Core) tryAdmission() {
	a := &c.admission
	if a.admitted || c.position < 0 || c.store == nil || c.now < a.behindUntil {
		return
	}
	approved := paxos.Mask(1) << c.position
	for _, id := range a.approved {
		if position := c.roll.Position(id); position >= 0 {
			approved |= 1 << position
		}
	}
	if !c.roll.IsQuorum(approved) {
		return
	}
	if a.graceEnds == 0 {
		a.graceEnds = c.now + admissionGrace
	}
	// Later voters were chosen by a quorum of these, so all the others together know of any. A lone voter has no others.
	vouched := approved == c.roll.All() && (len(c.roll.IDs) > 1 || a.listenUntil == 0)
	if vouched || c.now >= max(a.graceEnds, a.twinUntil, a.listenUntil) {
		a.admitted = true
		c.o.Log.Info("voting", "member", c.record.Member, "epoch", c.record.Config.Epoch)
		c.noteWrite()
		c.greetSoon()
		c.changed()
	}
}
