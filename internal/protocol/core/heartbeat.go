package core

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// beatInterval also bounds how much of a file's history an undetected older copy can lack.
	beatInterval  = 100 * time.Millisecond
	helloInterval = 200 * time.Millisecond
	// eagerInterval applies for eagerTime after a change, while this member is not yet settled in.
	eagerInterval = 10 * time.Millisecond
	eagerTime     = time.Second
	// peerSilence is how long a peer may go unheard and still count as up.
	peerSilence = time.Second
)

type heartbeat struct {
	next, nextHello, eagerUntil time.Duration
	// countedAt is when the stamp's count last rose.
	countedAt time.Duration
	// toldCount is the count that the others have been sent.
	toldCount uint64
	route     link.Route
	// welcomes wait for the next reading of the clock.
	welcomes []answer
	// store is what they say of the store, as of a halt.
	store storeNews
}

// peer is a voter, or a member that there is a route to.
type peer struct {
	id     paxos.MemberID
	routed bool

	heard                  bool
	heardAt                time.Duration
	roundTrip, earlierTrip time.Duration
	welcome                paxos.Welcome
	reading                reading
	// greetedRun is its last run that was greeted early.
	greetedRun uint64

	// place and runAliveUntil describe the run whose stamp is remembered.
	place         uint64
	runAliveUntil time.Duration
}

func (c *Core) isUp(p *peer) bool { return p.heard && c.now-p.heardAt < peerSilence }

func (c *Core) findPeer(id paxos.MemberID) *peer {
	if i := slices.IndexFunc(c.peers, func(p *peer) bool { return p.id == id }); i >= 0 {
		return c.peers[i]
	}
	return nil
}

func (c *Core) peer(id paxos.MemberID) *peer {
	p := c.findPeer(id)
	if p == nil {
		p = &peer{id: id}
		c.peers = append(c.peers, p)
	}
	return p
}

// keepPeers makes the peers be the voters and the routed members.
func (c *Core) keepPeers() {
	c.peers = slices.DeleteFunc(c.peers, func(p *peer) bool { return !p.routed && c.roll.Position(p.id) < 0 })
	for _, id := range c.roll.IDs {
		c.peer(id)
	}
}

// SetRoute says where a member is.
func (c *Core) SetRoute(id paxos.MemberID, route link.Route) {
	if id == c.record.Member {
		return
	}
	for _, l := range c.loops {
		l.link.SetRoute(id, route)
	}
	if p := c.peer(id); !p.routed || !c.isUp(p) {
		p.routed = true
		c.greetSoon()
	}
}

// DropRoute forgets where a member is.
func (c *Core) DropRoute(id paxos.MemberID) {
	for _, l := range c.loops {
		l.link.DropRoute(id)
	}
	c.peer(id).routed = false
	c.keepPeers()
}

// SetKeys replaces the cluster keys.
func (c *Core) SetKeys(keys [][]byte) error {
	for _, l := range c.loops {
		if err := l.link.SetKeys(keys); err != nil {
			return err
		}
	}
	return nil
}

func (c *Core) greetSoon() {
	c.heartbeat.next, c.heartbeat.nextHello, c.heartbeat.eagerUntil = c.now, c.now, c.now+eagerTime
}

// noteWrite has the stamp's count rise: at once after a quiet time, and otherwise at the next beat.
func (c *Core) noteWrite() {
	if !c.wrote {
		c.wrote = true
		c.ask(countWrite)
	}
}

func (c *Core) beat() {
	c.Halt()
	h := &c.heartbeat
	for _, l := range c.loops {
		l.link.Tick(c.now)
	}
	if route := c.link.Route(); route != h.route {
		h.route = route
		c.changed()
	}
	c.tryAdmission()
	c.weighClocks()
	c.timeTrips()
	if slices.ContainsFunc(c.loops, func(l *Core) bool { return l.wrote }) && c.Voting() {
		c.record.Count++
		c.saveRecord()
		h.countedAt = c.now
		for _, l := range c.loops {
			l.wrote = false
		}
	}
	c.grow()
	c.restDisk()
	c.describeStore()
	h.next = c.now + beatInterval
	if c.persist(); c.now >= h.nextHello {
		c.greet()
	}
}

// greet sends a Hello to every peer, and lets the proposer hear its own acceptor.
func (c *Core) greet() {
	c.Halt()
	h := &c.heartbeat
	// Others must not remember a count that the file could lose.
	h.toldCount, h.nextHello = c.pending.count, c.now+helloInterval
	if c.now < h.eagerUntil && (!c.clock.known || c.position >= 0 && !c.Voting()) {
		h.next, h.nextHello = c.now+eagerInterval, c.now+eagerInterval
	}
	hello := paxos.Hello{Epoch: c.record.Config.Epoch, Sent: uint64(c.now) | paxos.AsksTime, Started: c.admission.started, Place: c.o.Place}
	if c.failure == nil {
		hello.Stamp = paxos.Stamp{Run: c.admission.run, Count: h.toldCount}
	}
	for _, p := range c.peers {
		// A replica's clock is read by the others, and a client's is not.
		if hello.Skew = 0; c.store == nil && p.welcome.Wall != 0 {
			hello.Skew = c.clock.skew(c.clock.own).Milliseconds()
		}
		if p.id != c.record.Member {
			c.encoded = wire.AppendHello(c.encoded[:0], hello)
			c.link.Send(p.id, c.encoded)
		}
	}
	if c.Voting() {
		c.hear(c.record.Member, c.acceptor.Boot(), c.store.Floor())
	}
}

func (c *Core) hear(voter paxos.MemberID, boot, floor uint64) {
	for _, l := range c.loops {
		l.proposer.Hear(voter, boot, floor)
	}
}

// timeTrips tells the proposer of a slow network, which it would take many failed exchanges to learn of.
func (c *Core) timeTrips() {
	nearest := peerSilence
	for _, p := range c.peers {
		if c.isUp(p) && c.roll.Position(p.id) >= 0 {
			// One slow answer may have been a pause.
			nearest = min(nearest, p.roundTrip, p.earlierTrip)
		}
	}
	if c.networkTrip = nearest; nearest == peerSilence {
		c.networkTrip = 0
	}
	for _, l := range c.loops {
		l.proposer.SetNetworkTrip(c.networkTrip)
	}
}

// voters are those that are up and voting, by their heartbeats.
func (c *Core) voters() (voting paxos.Mask) {
	for position, id := range c.roll.IDs {
		if p := c.findPeer(id); position == c.position && c.Voting() || position != c.position && p != nil && c.isUp(p) && p.welcome.Voting {
			voting |= 1 << position
		}
	}
	return voting
}
