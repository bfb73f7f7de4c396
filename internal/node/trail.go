package node

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
)

// A write needs only a quorum, and most of its cost is its datagrams. So a lone,
// steady writer sends each vote at once to the quorum that answered first, and
// to the other voters several at a time. To them that is a slow network.

const (
	maxTrailTime  = 4 * time.Millisecond
	maxTrailBytes = 16 << 10
	// steadyGap is the longest time between two votes of a steady writer.
	steadyGap = time.Millisecond
	// trailPatience, and two round trips, is how long a quorum may take before the others get the vote too.
	trailPatience = 150 * time.Microsecond
	raceInterval  = 100 * time.Millisecond
)

// trail is the votes that wait for the voters outside the quickest quorum.
type trail struct {
	messages
	// since is when the first was held back, and lastVote when the newest vote went out.
	since, lastVote time.Duration
	raced           time.Duration
}

// trailing is the voters for whom a request can wait.
func (n *Node) trailing(to paxos.Mask, m *paxos.Request) paxos.Mask {
	// A tombstone is freed only once every voter has it.
	if m.Kind != paxos.Vote || len(m.State.Value) == 0 {
		return 0
	}
	t := &n.trail
	steady := n.now-t.lastVote < steadyGap
	t.lastVote = n.now
	// Other proposers would find the voters at odds. Only a voter can tell that there are none.
	if !steady || n.proposer.Pending() != 1 || !n.Voting() || !n.Quiet() || to != n.roll.All() {
		return 0
	}
	// Now and then a vote goes to all at once, and so finds the quickest quorum anew.
	quickest := n.proposer.Quickest()
	if n.now-t.raced > raceInterval || !n.roll.IsQuorum(quickest) {
		t.raced = n.now
		return 0
	}
	return to &^ quickest &^ (1 << n.position)
}

// holdBack adds the encoded message to the trail.
func (n *Node) holdBack(to paxos.Mask) {
	if n.stats.Trailed++; n.trail.empty() {
		n.trail.since = n.now
	}
	for position, id := range n.roll.IDs {
		if to.Has(position) {
			n.trail.add(link.Origin{Member: id}, append(n.trail.bytes, n.encoded...))
		}
	}
}

// trailDeadline is when a trail that is not empty must go.
func (n *Node) trailDeadline() time.Duration {
	if len(n.trail.bytes) >= maxTrailBytes || !n.Quiet() {
		return n.now
	}
	deadline := n.trail.since + maxTrailTime
	if n.proposer.Busy() {
		return min(deadline, n.trail.lastVote+trailPatience+2*n.proposer.RoundTrip())
	}
	return deadline
}

func (n *Node) sendTrail() {
	n.trail.drain(func(to link.Origin, msg []byte) { n.link.Send(to.Member, msg) })
}
