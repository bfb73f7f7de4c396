package sim

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// Copies of data files must not vote. When the cluster can be expected to notice one is
// decided from what was seen on the wire, and never from the stamps that are being checked.

// finale is what an operator does wrong once the cluster has recovered.
type finale uint8

const (
	noFinale finale = iota
	// olderCopy puts back a copy of a file that was made before or in the storm.
	olderCopy
	// secondCopy starts a copy of a running voter's file on another host.
	secondCopy
)

// backup is a copy of a data file.
type backup struct {
	medium *pmemtest.Medium
	member paxos.MemberID
	at     time.Duration
	// voters identifies the set that was in force.
	voters uint64
	// votedAt is when the original first answered a vote that was proposed after the copy, or zero.
	votedAt time.Duration
	// greetings are the heartbeats that it sent later than that, and knowers the voters that answered one.
	greetings []uint64
	knowers   []paxos.MemberID
}

// copyFile reports whether the host now has a backup.
func (h *host) copyFile() bool {
	p := h.process
	if p == nil || p.diskIsCut() || h.void || h.flipped {
		return false
	}
	h.backup = &backup{medium: h.medium.Clone(), member: h.id, at: h.w.now, voters: p.core.Config().Voters.From}
	h.backup.medium.Kill()
	// A copy does not take a full disk with it.
	h.backup.medium.Limit(0)
	return true
}

func (h *host) putBack() {
	h.w.logf("%v is restored from an older copy", h)
	h.medium, h.void = h.backup.medium.Clone(), true
}

// newTwin returns another host that has this one's backup. Nobody has a route to it.
func (h *host) newTwin() *host {
	twin := newHost(h.w, maxHosts-1, true)
	twin.name, twin.id, twin.sizes, twin.backup = h.name+"2", h.id, h.sizes, h.backup
	h.w.hosts = append(h.w.hosts, twin)
	return twin
}

func (b *backup) seeVote(proposed, now time.Duration) {
	if b != nil && b.votedAt == 0 && proposed > b.at {
		b.votedAt = now
	}
}

func (b *backup) seeHello(from *host, hello paxos.Hello) {
	// A heartbeat tells only of what is durable.
	if from.process.diskTasks > 0 {
		return
	}
	if b != nil && b.votedAt != 0 && from.w.now > b.votedAt && from.process.core.Voting() && !slices.Contains(b.greetings, hello.Sent) {
		b.greetings = append(b.greetings, hello.Sent)
	}
}

func (b *backup) seeWelcome(from *host, welcome paxos.Welcome) {
	if b != nil && welcome.Voting && !from.process.diskIsCut() && slices.Contains(b.greetings, welcome.Sent) &&
		from.w.members.configs[welcome.Epoch].Voters.From == b.voters && !slices.Contains(b.knowers, from.id) {
		b.knowers = append(b.knowers, from.id)
	}
}

// backUp copies a file, to restore it within the storm.
func (w *world) backUp() {
	if h := oneOf(w.dice, w.replicas...); h.copyFile() {
		w.duringStorm(w.between(100*ms, 700*ms), func() { w.restore(h) })
	}
}

func (w *world) restore(h *host) {
	if h.process == nil || !w.mayLose(h) || !w.wouldNotice(h) {
		return
	}
	w.count(restores)
	h.crash(killed, w.downtime())
	h.putBack()
	w.members.restored = h
}

// wouldNotice reports whether the cluster promises to recognise a host's backup even in
// a storm: the voters are those of then, and all the others have heard from a newer file.
func (w *world) wouldNotice(h *host) bool {
	m, old := &w.members, h.backup
	voters := m.newest.Voters
	if _, votes := m.newest.Member(h.id); !votes || old.member != h.id || old.voters != voters.From || m.newest.Joint() ||
		len(voters.Members) == 1 || w.operator.unfinished > 0 || m.restored != nil {
		return false
	}
	return !slices.ContainsFunc(voters.Members, func(voter paxos.Member) bool {
		return voter.ID != h.id && (m.hostOf(voter.ID) == nil || !slices.Contains(old.knowers, voter.ID))
	})
}

func (w *world) copyForTheFinale() {
	if w.profile.finale == olderCopy {
		h := oneOf(w.dice, w.replicas[:w.profile.voters]...)
		w.duringStorm(sometimes(w.dice, 0.5, w.upTo(w.profile.storm)), func() { h.copyFile() })
	}
}

// playFinale runs a copy on a calm network, where every other voter has heard from the original.
func (w *world) playFinale() {
	if w.profile.finale == noFinale || len(w.members.newest.Voters.Members) == 1 {
		return
	}
	i := slices.IndexFunc(w.replicas, func(h *host) bool {
		return h.process.core.Voting() && (w.profile.finale == secondCopy || h.backup != nil && h.backup.member == h.id)
	})
	if i < 0 {
		return
	}
	h, k := w.replicas[i], w.workload.keys[0]
	w.perform(k, update, true)
	w.runFor(500 * ms)
	if w.profile.finale == secondCopy {
		if !h.copyFile() {
			return
		}
		w.count(twins)
		h = h.newTwin()
	} else {
		w.count(lateRestores)
		h.crash(killed, 0)
	}
	h.putBack()
	h.start()
	// It may fail, but it must not be answered from the copy.
	w.workload.call(h.process, []*operation{w.workload.newOperation(k, update)}, func() {})
	w.runFor(800 * ms)
}
