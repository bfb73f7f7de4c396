package replica

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// evidenceTime is how long SafeToStop waits for the other voters to answer a new heartbeat.
	evidenceTime = 1500 * time.Millisecond
	evidencePoll = 20 * time.Millisecond
)

// SafeToStop reports whether the cluster keeps a quorum without this replica.
// Only answers to messages that are sent after the call count.
func (r *Replica) SafeToStop(ctx context.Context) admin.StopVerdict {
	verdict := r.weighStop(ctx)
	verdict.Name = r.name
	return verdict
}

func (r *Replica) weighStop(ctx context.Context) admin.StopVerdict {
	asked := time.Now()
	before, stalled := r.look()
	switch {
	case stalled:
		return admin.StopVerdict{Reason: errStalled.Error() + ", so it cannot tell; ask another replica for its status"}
	case before.Config.Epoch == 0:
		return admin.StopVerdict{Reason: "it has not learned who votes, so it cannot tell; `rmwpaxos status` says why"}
	}
	// Only voters in this epoch answer. So a replica that has been removed learns that it is no longer needed to tell them.
	if r.probe(ctx) != nil {
		return admin.StopVerdict{Reason: "no quorum answers a read through it; `rmwpaxos status` says why"}
	}
	for deadline := time.After(evidenceTime); ; {
		waited := time.Since(asked)
		state, stalled := r.look()
		if stalled || state.Config.Epoch != before.Config.Epoch {
			return admin.StopVerdict{Reason: "the configuration is changing; ask again"}
		}
		verdict := judgeStop(state, waited)
		if verdict.Safe || verdict.TooFewVoters {
			return verdict
		}
		select {
		case <-time.After(evidencePoll):
		case <-deadline:
			return verdict
		case <-ctx.Done():
			return verdict
		}
	}
}

// judgeStop takes a status in whose epoch a read has just been answered. It
// believes only heartbeats that were sent within the time waited before that status.
func judgeStop(r core.Status, waited time.Duration) admin.StopVerdict {
	roll := r.Config.Roll()
	if roll.Position(r.Member) < 0 {
		return admin.StopVerdict{Safe: true, Reason: "it has no vote, and a quorum of the voters answers"}
	}
	if voters := len(roll.IDs); voters <= 2 && !r.Config.Joint() {
		if excused := r.Upkeep.Healing.Excused; len(excused) > 0 {
			return admin.StopVerdict{Reason: "the others are no quorum without it: " + excused[0].Name + " is excused, and has yet to get its vote back"}
		}
		return admin.StopVerdict{TooFewVoters: true, Reason: fmt.Sprintf(
			"a cluster needs 3 voters to spare one, and this has %d; add voters with `rmwpaxos member add`, or accept the outage", voters)}
	}
	var sound paxos.Mask
	var names, flaws []string
	for _, m := range r.Config.Members() {
		if m.ID == r.Member {
			continue
		}
		if flaw := flawOf(r, m.ID, waited); flaw != "" {
			flaws = append(flaws, m.Name+" "+flaw)
		} else {
			sound, names = sound|1<<roll.Position(m.ID), append(names, m.Name)
		}
	}
	if roll.IsQuorum(sound) {
		return admin.StopVerdict{Safe: true, Reason: strings.Join(names, ", ") + " keep a quorum without it"}
	}
	if r.Config.Joint() {
		flaws = append(flaws, "the voters are changing, which takes a majority of the old and of the new")
	}
	return admin.StopVerdict{Reason: "the others are no quorum without it: " + strings.Join(flaws, "; ")}
}

// flawOf says why a voter cannot be counted on for every key, if it cannot.
func flawOf(r core.Status, id paxos.MemberID, waited time.Duration) string {
	i := slices.IndexFunc(r.Peers, func(p core.Peer) bool { return p.Member == id })
	if i < 0 {
		return "does not answer"
	}
	switch p := r.Peers[i]; {
	case !p.Up || p.Silence+p.RoundTrip > waited:
		return "does not answer"
	case !p.Voting:
		return "does not vote"
	case p.Epoch != r.Config.Epoch:
		return "is in another epoch"
	case p.Damaged > 0:
		return "has damaged slots"
	}
	return ""
}

// Unready says why this replica should get no clients, and why a rolling update
// must not go on to the next. It is empty if the replica is ready.
func (r *Replica) Unready(ctx context.Context) string {
	snapshot := r.examine(ctx)
	switch {
	case r.life.Err() != nil:
		return "this replica is stopping"
	case !snapshot.Quorum:
		return strings.Join(append([]string{snapshot.Summary}, snapshot.Advice...), "\n")
	case shirks(snapshot):
		return strings.Join(append([]string{"this replica does not cast the vote that is meant for it"}, snapshot.Advice...), "\n")
	}
	return ""
}

// shirks reports whether the cluster lacks a vote that this replica, or one that it has followed, should cast.
func shirks(s Snapshot) bool {
	self := s.Self()
	if self.Voter && !self.Voting || s.Core.Standing == core.Failed {
		return true
	}
	if self.Voter && !self.Joining {
		return false
	}
	// It may be excused without knowing yet.
	if !self.Voter && s.Core.HealingIsStale() {
		return true
	}
	// An untrusted file does not know which seat it had, and a wiped one knows only its name and its address.
	gaveUpSeat := s.Core.Reason != ""
	return slices.ContainsFunc(s.Members, func(m admin.Member) bool {
		return (m.Voter || m.Excused) && !m.Voting && (gaveUpSeat || m.Name == self.Name || m.Gossip == self.Gossip)
	})
}
