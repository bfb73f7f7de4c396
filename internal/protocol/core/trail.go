package core

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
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
func (c *Core) trailing(to paxos.Mask, m *paxos.Request) paxos.Mask {
	// A tombstone is freed only once every voter has it.
	if m.Kind != paxos.Vote || len(m.State.Value) == 0 {
		return 0
	}
	t := &c.trail
	steady := c.now-t.lastVote < steadyGap
	t.lastVote = c.now
	// Other proposers would find the voters at odds. Only a voter can tell that there are none.
	if !steady || c.proposer.Pending() != 1 || !c.Voting() || !c.Quiet() || to != c.roll.All() {
		return 0
	}
	// Now and then a vote goes to all at once, and so finds the quickest quorum anew.
	quickest := c.proposer.Quickest()
	if c.now-t.raced > raceInterval || !c.roll.IsQuorum(quickest) {
		t.raced = c.now
		return 0
	}
	return to &^ quickest &^ (1 << c.position)
}

// holdBack adds the encoded message to the trail.
func (c *Core) holdBack(to paxos.Mask) {
	if c.stats.Trailed++; c.trail.empty() {
		c.trail.since = c.now
	}
	for position, id := range c.roll.IDs {
		if to.Has(position) {
			c.trail.add(link.Origin{Member: id}, append(c.trail.bytes, c.encoded...))
		}
	}
}

// trailDeadline is when a trail that is not empty must go.
func (c *Core) trailDeadline() time.Duration {
	if len(c.trail.bytes) >= maxTrailBytes || !c.Quiet() {
		return c.now
	}
	deadline := c.trail.since + maxTrailTime
	if c.proposer.Busy() {
		return min(deadline, c.trail.lastVote+trailPatience+2*c.proposer.RoundTrip())
	}
	return deadline
}

func (c *Core) sendTrail() {
	c.trail.drain(func(to link.Origin, msg []byte) { c.link.Send(to.Member, msg) })
}

func (c *Core) sendRequest(to paxos.Mask, m *paxos.Request) {
	c.encoded = wire.AppendRequest(c.encoded[:0], m)
	later := c.trailing(to, m)
	if later != 0 {
		c.holdBack(later)
	} else if !c.trail.empty() {
		c.sendTrail()
	}
	c.sendEncoded(to &^ later)
}

func (c *Core) sendEncoded(to paxos.Mask) {
	for position, id := range c.roll.IDs {
		switch {
		case !to.Has(position):
		case position == c.position:
			c.dispatch(c.self(), c.encoded)
		default:
			c.link.Send(id, c.encoded)
		}
	}
}
