package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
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

func (c *Core) ownClock() span {
	offset := time.Duration(c.wall)*time.Millisecond - c.now
	return span{offset, offset}
}

// clockJumped reports whether this loop's reading is far from that of the last halt.
func (c *Core) clockJumped() bool { return (c.ownClock().low - c.clock.own.low).Abs() > ClockTolerance }

// setWall takes a reading of this process's wall clock.
func (c *Core) setWall(wall int64) {
	switch c.wall = wall; {
	case !c.clockJumped():
	case c.loop != 0:
		c.o.Crew.Wake(0)
	default:
		c.Halt()
		clock := &c.clock
		// It may be the monotonic clock that stood still, as in a suspend, and all readings rest on that one.
		clock.own, clock.jumped, clock.agrees = c.ownClock(), c.now, false
		for _, p := range c.peers {
			p.reading = reading{}
		}
		c.weighClocks()
		c.greetSoon()
	}
}

// Time is the cluster's time.
func (c *Core) Time() register.Time {
	if c.clock.agrees && !c.clockJumped() {
		return register.Time{Now: c.wall}
	}
	latest := (c.now + c.clock.cluster.high).Milliseconds()
	return register.Time{Now: latest, Doubt: latest - (c.now + c.clock.cluster.low).Milliseconds()}
}

// readClock takes a peer's wall clock, which it read between asked and now.
func (c *Core) readClock(p *peer, asked time.Duration, wall int64) {
	old := p.reading
	if asked < c.clock.jumped || old.answered && asked < old.asked {
		return
	}
	at := time.Duration(wall) * time.Millisecond
	fresh := span{at - c.now, at + time.Millisecond - asked}
	// An answer that was slow says little, so what is known already stays unless it is contradicted.
	drift := (c.now - old.asked) / maxDrift
	if both := (span{max(fresh.low, old.low-drift), min(fresh.high, old.high+drift)}); old.told && both.low <= both.high {
		fresh = both
	}
	p.reading = reading{fresh, asked, true, wall != 0}
	c.weighClocks()
}

// weighClocks works out the cluster's time. Without a quorum's clocks it keeps the last, and new requests wait.
func (c *Core) weighClocks() {
	clock := &c.clock
	var lowRoom, highRoom [2*paxos.MaxVoters + 1]time.Duration
	lows, highs := lowRoom[:0], highRoom[:0]
	var read, told paxos.Mask
	for position, id := range c.roll.IDs {
		r := reading{span: clock.own, told: true}
		if position != c.position {
			p := c.findPeer(id)
			if p == nil || !c.hasReading(p) {
				continue
			}
			r = p.reading
		}
		if read |= 1 << position; r.told {
			lows, highs, told = append(lows, r.low), append(highs, r.high), told|1<<position
		}
	}
	// The clock of a member without a vote only breaks a tie, or stands in for those that were not told.
	if c.position < 0 && (len(lows)%2 == 0 || told != read) {
		lows, highs = append(lows, clock.own.low), append(highs, clock.own.high)
	}
	slices.Sort(lows)
	slices.Sort(highs)
	lower, upper := (len(lows)-1)/2, len(lows)/2
	if !c.roll.IsQuorum(read) {
		clock.known, clock.settleUntil = false, 0
	} else if !clock.known {
		// A lease that starts in doubt keeps its late deadline, so the other voters get a moment to answer.
		clock.settleUntil = cmp.Or(clock.settleUntil, c.now+helloInterval)
		clock.known = lows[upper] <= highs[lower]+ClockTolerance || read == c.roll.All() || c.now >= clock.settleUntil
	}
	if clock.known {
		clock.cluster = span{lows[lower], highs[upper]}
		clock.agrees = clock.own.low-clock.cluster.low <= ClockTolerance && clock.cluster.high-clock.own.high <= ClockTolerance
	} else if clock.cluster == (span{}) {
		clock.agrees = true
	}
	for _, l := range c.loops {
		l.tellTime()
	}
}

func (c *Core) hasReading(p *peer) bool {
	return p.reading.answered && c.now-p.reading.asked < readingLife
}

func (c *Core) tellTime() {
	now := c.Time()
	c.proposer.Advance(c.now, now)
	c.proposer.Pause(!c.clock.known || c.clockJumped())
	if c.mender != nil {
		c.mender.Advance(c.now, now)
		c.mender.Pause(!c.clock.known)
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
func (c *Core) clockDoubt() time.Duration {
	if clock := &c.clock; clock.known && !clock.agrees {
		return clock.cluster.high - clock.cluster.low
	}
	return 0
}

// noteSkewedClient keeps what a client says of its own clock, for the status.
func (c *Core) noteSkewedClient(from link.Origin, skew time.Duration) {
	clock := &c.clock
	clock.clients = slices.DeleteFunc(clock.clients, func(s skewedClient) bool { return s.origin.Member == from.Member })
	if clock.clients = append(clock.clients, skewedClient{from, skew, c.now}); len(clock.clients) > maxSkewedClients {
		mildest := slices.MinFunc(clock.clients, func(a, b skewedClient) int { return int(c.weight(a) - c.weight(b)) })
		clock.clients = slices.DeleteFunc(clock.clients, func(s skewedClient) bool { return s == mildest })
	}
}

// weight is the size of a client's skew, or zero once it has stopped reporting one.
func (c *Core) weight(s skewedClient) time.Duration {
	if c.now-s.at >= peerSilence {
		return 0
	}
	return s.skew.Abs()
}

func (c *Core) skewedClients() (clients []SkewedClient) {
	for _, s := range c.clock.clients {
		if c.weight(s) > 0 {
			clients = append(clients, SkewedClient{Addr: s.origin.Addr().String(), Skew: s.skew})
		}
	}
	return clients
}
