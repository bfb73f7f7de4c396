package node

import (
	"cmp"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

// Deadlines go by the cluster's time: the median of the voters' wall clocks, which a
// minority of wrong clocks cannot move. Where the median is not known exactly, a lease
// starts at the latest time that it may be, and ends by the earliest.

const (
	// ClockTolerance is how far this process's wall clock may be from the cluster's time, and still stand for it.
	ClockTolerance = 10 * time.Millisecond
	// readingLife is how long a voter's clock counts after it was last read.
	readingLife = 10 * time.Second
	// maxDrift is one part in so many: by that much two monotonic clocks may differ in rate.
	maxDrift = 1000

	maxSkewedClients = 8
)

// span bounds a wall clock, less this process's monotonic clock.
type span struct{ low, high time.Duration }

// beyond is how far s is ahead of the other span, or zero if they may be one clock.
func (s span) beyond(other span) time.Duration {
	switch {
	case s.low > other.high+ClockTolerance:
		return s.low - other.high
	case s.high < other.low-ClockTolerance:
		return s.high - other.low
	}
	return 0
}

// reading is a peer's wall clock, as of the Hello that was sent at asked.
type reading struct {
	span
	asked time.Duration
	// A release that tells no time has answered all the same.
	answered, told bool
}

type clock struct {
	own, cluster span
	// agrees says that the own clock stands for the cluster's, and known that a quorum's clocks were read lately.
	agrees, known bool
	// jumped is when the own clock last jumped.
	jumped time.Duration
	// settleUntil ends the wait for a clock that would settle a doubt.
	settleUntil time.Duration
	clients     []skewedClient
}

type skewedClient struct {
	origin   link.Origin
	skew, at time.Duration
}

// setWall takes a reading of this process's wall clock.
func (n *Node) setWall(wall int64) {
	c := &n.clock
	offset := time.Duration(wall)*time.Millisecond - n.now
	jumped := (offset - c.own.low).Abs() > ClockTolerance
	n.wall, c.own = wall, span{offset, offset}
	if jumped {
		// It may be the monotonic clock that stood still, as in a suspend, and all readings rest on that one.
		c.jumped, c.agrees = n.now, false
		for _, p := range n.peers {
			p.reading = reading{}
		}
		n.weighClocks()
		n.greetSoon()
	}
}

// Time is the cluster's time.
func (n *Node) Time() register.Time {
	if n.clock.agrees {
		return register.Time{Now: n.wall}
	}
	latest := (n.now + n.clock.cluster.high).Milliseconds()
	return register.Time{Now: latest, Doubt: latest - (n.now + n.clock.cluster.low).Milliseconds()}
}

// readClock takes a peer's wall clock, which it read between asked and now.
func (n *Node) readClock(p *peer, asked time.Duration, wall int64) {
	old := p.reading
	if asked < n.clock.jumped || old.answered && asked < old.asked {
		return
	}
	at := time.Duration(wall) * time.Millisecond
	fresh := span{at - n.now, at + time.Millisecond - asked}
	// An answer that was slow says little, so what is known already stays unless it is contradicted.
	drift := (n.now - old.asked) / maxDrift
	if both := (span{max(fresh.low, old.low-drift), min(fresh.high, old.high+drift)}); old.told && both.low <= both.high {
		fresh = both
	}
	p.reading = reading{fresh, asked, true, wall != 0}
	n.weighClocks()
}

// weighClocks works out the cluster's time. Without a quorum's clocks it keeps the last, and new requests wait.
func (n *Node) weighClocks() {
	c := &n.clock
	var lowRoom, highRoom [2*paxos.MaxVoters + 1]time.Duration
	lows, highs := lowRoom[:0], highRoom[:0]
	var read, told paxos.Mask
	for position, id := range n.roll.IDs {
		r := reading{span: c.own, told: true}
		if position != n.position {
			p := n.findPeer(id)
			if p == nil || !n.hasReading(p) {
				continue
			}
			r = p.reading
		}
		if read |= 1 << position; r.told {
			lows, highs, told = append(lows, r.low), append(highs, r.high), told|1<<position
		}
	}
	// The clock of a member without a vote only breaks a tie, or stands in for those that were not told.
	if n.position < 0 && (len(lows)%2 == 0 || told != read) {
		lows, highs = append(lows, c.own.low), append(highs, c.own.high)
	}
	slices.Sort(lows)
	slices.Sort(highs)
	lower, upper := (len(lows)-1)/2, len(lows)/2
	if !n.roll.IsQuorum(read) {
		c.known, c.settleUntil = false, 0
	} else if !c.known {
		// A lease that starts in doubt keeps its late deadline, so the other voters get a moment to answer.
		c.settleUntil = cmp.Or(c.settleUntil, n.now+helloInterval)
		c.known = lows[upper] <= highs[lower]+ClockTolerance || read == n.roll.All() || n.now >= c.settleUntil
	}
	if c.known {
		c.cluster = span{lows[lower], highs[upper]}
		c.agrees = c.own.low-c.cluster.low <= ClockTolerance && c.cluster.high-c.own.high <= ClockTolerance
	} else if c.cluster == (span{}) {
		c.agrees = true
	}
	n.tellTime()
}

func (n *Node) hasReading(p *peer) bool {
	return p.reading.answered && n.now-p.reading.asked < readingLife
}

func (n *Node) tellTime() {
	now := n.Time()
	n.proposer.Advance(n.now, now)
	n.proposer.Pause(!n.clock.known)
	if n.mender != nil {
		n.mender.Advance(n.now, now)
		n.mender.Pause(!n.clock.known)
	}
}

// skew is how far a clock is ahead of the cluster's time.
func (c *clock) skew(s span) time.Duration {
	if !c.known {
		return 0
	}
	return s.beyond(c.cluster)
}

// clockDoubt is how far apart the clocks are that the cluster's time lies between.
func (n *Node) clockDoubt() time.Duration {
	if c := &n.clock; c.known && !c.agrees {
		return c.cluster.high - c.cluster.low
	}
	return 0
}

// noteSkewedClient keeps what a client says of its own clock, for the status.
func (n *Node) noteSkewedClient(from link.Origin, skew time.Duration) {
	c := &n.clock
	c.clients = slices.DeleteFunc(c.clients, func(s skewedClient) bool { return s.origin.Member == from.Member })
	if c.clients = append(c.clients, skewedClient{from, skew, n.now}); len(c.clients) > maxSkewedClients {
		mildest := slices.MinFunc(c.clients, func(a, b skewedClient) int { return int(n.weight(a) - n.weight(b)) })
		c.clients = slices.DeleteFunc(c.clients, func(s skewedClient) bool { return s == mildest })
	}
}

// weight is the size of a client's skew, or zero once it has stopped reporting one.
func (n *Node) weight(s skewedClient) time.Duration {
	if n.now-s.at >= peerSilence {
		return 0
	}
	return s.skew.Abs()
}

func (n *Node) skewedClients() (clients []SkewedClient) {
	for _, s := range n.clock.clients {
		if n.weight(s) > 0 {
			clients = append(clients, SkewedClient{Addr: s.origin.Addr().String(), Skew: s.skew})
		}
	}
	return clients
}
