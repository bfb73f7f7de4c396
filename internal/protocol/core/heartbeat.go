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
	// wrote says that registers have changed since the stamp's count last rose, at countedAt.
	wrote     bool
	countedAt time.Duration
	// toldCount is the count that the others have been sent.
	toldCount uint64
	route     link.Route
	// welcomes wait for the next reading of the clock.
	welcomes []answer
}

type answer struct {
	to      link.Origin
	welcome paxos.Welcome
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
	c.link.SetRoute(id, route)
	if p := c.peer(id); !p.routed || !c.isUp(p) {
		p.routed = true
		c.greetSoon()
	}
}

// DropRoute forgets where a member is.
func (c *Core) DropRoute(id paxos.MemberID) {
	c.link.DropRoute(id)
	c.peer(id).routed = false
	c.keepPeers()
}

// SetKeys replaces the cluster keys.
func (c *Core) SetKeys(keys [][]byte) error { return c.link.SetKeys(keys) }

func (c *Core) greetSoon() {
	c.heartbeat.next, c.heartbeat.nextHello, c.heartbeat.eagerUntil = c.now, c.now, c.now+eagerTime
}

// noteWrite has the stamp's count rise: at once after a quiet time, and otherwise at the next beat.
func (c *Core) noteWrite() {
	if h := &c.heartbeat; !h.wrote {
		h.wrote, h.next = true, min(h.next, h.countedAt+beatInterval)
	}
}

func (c *Core) beat() {
	h := &c.heartbeat
	c.link.Tick(c.now)
	if route := c.link.Route(); route != h.route {
		h.route = route
		c.changed()
	}
	c.tryAdmission()
	c.weighClocks()
	c.timeTrips()
	if h.wrote && c.Voting() {
		c.record.Count++
		c.saveRecord()
		h.wrote, h.countedAt = false, c.now
	}
	c.grow()
	c.restDisk()
	h.next = c.now + beatInterval
	if c.persist(); c.now >= h.nextHello {
		c.greet()
	}
}

// greet sends a Hello to every peer, and lets the proposer hear its own acceptor.
func (c *Core) greet() {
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
		c.proposer.Hear(c.record.Member, c.acceptor.Boot(), c.store.Floor())
	}
}

func (c *Core) onHello(from link.Origin, hello paxos.Hello) {
	if c.hearEpoch(hello.Epoch); hello.Epoch != c.record.Config.Epoch {
		c.tellConfig(from)
	}
	if hello.Skew != 0 {
		c.noteSkewedClient(from, time.Duration(hello.Skew)*time.Millisecond)
	}
	welcome := c.welcome()
	welcome.Sent, welcome.Run = hello.Sent, hello.Stamp.Run
	if hello.Stamp.Run != 0 {
		welcome.Verdict = c.judge(from.Member, hello)
	}
	c.heartbeat.welcomes = append(c.heartbeat.welcomes, answer{from, welcome})
	// A run that has just been admitted is greeted early, so that its new boot number is known before it is needed.
	if p := c.findPeer(from.Member); p != nil && hello.Stamp.Count > hello.Started && p.greetedRun != hello.Stamp.Run {
		p.greetedRun = hello.Stamp.Run
		c.heartbeat.next = min(c.heartbeat.next, c.now+eagerInterval)
		c.heartbeat.nextHello = min(c.heartbeat.nextHello, c.heartbeat.next)
	}
}

func (c *Core) sendWelcomes() {
	for _, a := range c.heartbeat.welcomes {
		if a.welcome.Sent&paxos.AsksTime != 0 {
			a.welcome.Wall, a.welcome.RoomIn, a.welcome.Storage = max(c.wall, 1), c.roomIn(), c.storage()
		}
		if len(c.pending.held.bytes) < 2*maxHeldBytes {
			c.pending.held.add(a.to, wire.AppendWelcome(c.pending.held.bytes, a.welcome))
		}
	}
	c.heartbeat.welcomes = c.heartbeat.welcomes[:0]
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
	c.proposer.SetNetworkTrip(c.networkTrip)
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

// welcome describes this member.
func (c *Core) welcome() paxos.Welcome {
	w := paxos.Welcome{Epoch: c.record.Config.Epoch, Voting: c.Voting(), Driving: c.upkeep.Driving, Progress: c.upkeep.Progress}
	if c.store != nil {
		w.Boot, w.Floor = c.acceptor.Boot(), c.store.Floor()
		w.Used, w.Slots, w.Damaged = uint64(c.store.Used()), uint64(c.store.Slots()), uint64(len(c.store.Damage()))
	}
	return w
}

func (c *Core) onWelcome(from link.Origin, welcome paxos.Welcome) {
	p, asked := c.findPeer(from.Member), time.Duration(welcome.Sent&^paxos.AsksTime)
	if p == nil || asked > c.now {
		return
	}
	if p.heard && !c.isUp(p) {
		c.stats.Reunions++
	}
	p.earlierTrip = p.roundTrip
	p.heard, p.heardAt, p.roundTrip, p.welcome = true, c.now, c.now-asked, welcome
	c.hearEpoch(welcome.Epoch)
	if welcome.Voting {
		c.proposer.Hear(from.Member, welcome.Boot, welcome.Floor)
	}
	// What an earlier run at this address had asked was timed by another clock.
	if welcome.Run == c.admission.run || c.failure != nil && welcome.Run == 0 {
		c.readClock(p, asked, welcome.Wall)
	}
	if welcome.Run == c.admission.run {
		c.takeVerdict(from.Member, welcome.Verdict)
	}
}
