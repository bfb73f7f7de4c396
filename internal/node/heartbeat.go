package node

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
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

func (n *Node) isUp(p *peer) bool { return p.heard && n.now-p.heardAt < peerSilence }

func (n *Node) findPeer(id paxos.MemberID) *peer {
	if i := slices.IndexFunc(n.peers, func(p *peer) bool { return p.id == id }); i >= 0 {
		return n.peers[i]
	}
	return nil
}

func (n *Node) peer(id paxos.MemberID) *peer {
	p := n.findPeer(id)
	if p == nil {
		p = &peer{id: id}
		n.peers = append(n.peers, p)
	}
	return p
}

// keepPeers makes the peers be the voters and the routed members.
func (n *Node) keepPeers() {
	n.peers = slices.DeleteFunc(n.peers, func(p *peer) bool { return !p.routed && n.roll.Position(p.id) < 0 })
	for _, id := range n.roll.IDs {
		n.peer(id)
	}
}

// SetRoute says where a member is.
func (n *Node) SetRoute(id paxos.MemberID, route link.Route) {
	if id == n.record.Member {
		return
	}
	n.link.SetRoute(id, route)
	if p := n.peer(id); !p.routed || !n.isUp(p) {
		p.routed = true
		n.greetSoon()
	}
}

// DropRoute forgets where a member is.
func (n *Node) DropRoute(id paxos.MemberID) {
	n.link.DropRoute(id)
	n.peer(id).routed = false
	n.keepPeers()
}

// SetKeys replaces the cluster keys.
func (n *Node) SetKeys(keys [][]byte) error { return n.link.SetKeys(keys) }

func (n *Node) greetSoon() {
	n.heartbeat.next, n.heartbeat.nextHello, n.heartbeat.eagerUntil = n.now, n.now, n.now+eagerTime
}

// noteWrite has the stamp's count rise: at once after a quiet time, and otherwise at the next beat.
func (n *Node) noteWrite() {
	if h := &n.heartbeat; !h.wrote {
		h.wrote, h.next = true, min(h.next, h.countedAt+beatInterval)
	}
}

func (n *Node) beat() {
	h := &n.heartbeat
	n.link.Tick(n.now)
	if route := n.link.Route(); route != h.route {
		h.route = route
		n.changed()
	}
	n.tryAdmission()
	n.weighClocks()
	n.timeTrips()
	if h.wrote && n.Voting() {
		n.record.Count++
		n.saveRecord()
		h.wrote, h.countedAt, h.nextHello = false, n.now, n.now
	}
	h.next = n.now + beatInterval
	if n.now < h.nextHello {
		return
	}
	h.nextHello = n.now + helloInterval
	if n.now < h.eagerUntil && (!n.clock.known || n.position >= 0 && !n.Voting()) {
		h.next, h.nextHello = n.now+eagerInterval, n.now+eagerInterval
	}
	n.greet()
}

// greet sends a Hello to every peer, and lets the proposer hear its own acceptor.
func (n *Node) greet() {
	// Others must not remember a count that the file could lose.
	n.persistAndRelease()
	hello := paxos.Hello{Epoch: n.record.Config.Epoch, Sent: uint64(n.now) | paxos.AsksTime, Started: n.admission.started, Place: n.o.Place}
	if n.failure == nil {
		hello.Stamp = paxos.Stamp{Run: n.admission.run, Count: n.record.Count}
	}
	for _, p := range n.peers {
		// A replica's clock is read by the others, and a client's is not.
		if hello.Skew = 0; n.store == nil && p.welcome.Wall != 0 {
			hello.Skew = n.clock.skew(n.clock.own).Milliseconds()
		}
		if p.id != n.record.Member {
			n.encoded = wire.AppendHello(n.encoded[:0], hello)
			n.link.Send(p.id, n.encoded)
		}
	}
	if n.Voting() {
		n.proposer.Hear(n.record.Member, n.acceptor.Boot(), n.store.Floor())
	}
}

func (n *Node) onHello(from link.Origin, hello paxos.Hello) {
	if n.hearEpoch(hello.Epoch); hello.Epoch != n.record.Config.Epoch {
		n.tellConfig(from)
	}
	if hello.Skew != 0 {
		n.noteSkewedClient(from, time.Duration(hello.Skew)*time.Millisecond)
	}
	welcome := n.welcome()
	welcome.Sent, welcome.Run = hello.Sent, hello.Stamp.Run
	if hello.Stamp.Run != 0 {
		welcome.Verdict = n.judge(from.Member, hello)
	}
	n.heartbeat.welcomes = append(n.heartbeat.welcomes, answer{from, welcome})
	// A run that has just been admitted is greeted early, so that its new boot number is known before it is needed.
	if p := n.findPeer(from.Member); p != nil && hello.Stamp.Count > hello.Started && p.greetedRun != hello.Stamp.Run {
		p.greetedRun = hello.Stamp.Run
		n.heartbeat.next = min(n.heartbeat.next, n.now+eagerInterval)
		n.heartbeat.nextHello = min(n.heartbeat.nextHello, n.heartbeat.next)
	}
}

func (n *Node) sendWelcomes() {
	for _, a := range n.heartbeat.welcomes {
		if a.welcome.Sent&paxos.AsksTime != 0 {
			a.welcome.Wall, a.welcome.RoomIn = max(n.wall, 1), n.roomIn()
		}
		n.held.add(a.to, wire.AppendWelcome(n.held.bytes, a.welcome))
	}
	n.heartbeat.welcomes = n.heartbeat.welcomes[:0]
}

// timeTrips tells the proposer of a slow network, which it would take many failed exchanges to learn of.
func (n *Node) timeTrips() {
	nearest := peerSilence
	for _, p := range n.peers {
		if n.isUp(p) && n.roll.Position(p.id) >= 0 {
			// One slow answer may have been a pause.
			nearest = min(nearest, p.roundTrip, p.earlierTrip)
		}
	}
	if n.networkTrip = nearest; nearest == peerSilence {
		n.networkTrip = 0
	}
	n.proposer.SetNetworkTrip(n.networkTrip)
}

// voters are those that are up and voting, by their heartbeats.
func (n *Node) voters() (voting paxos.Mask) {
	for position, id := range n.roll.IDs {
		if p := n.findPeer(id); position == n.position && n.Voting() || position != n.position && p != nil && n.isUp(p) && p.welcome.Voting {
			voting |= 1 << position
		}
	}
	return voting
}

// welcome describes this member.
func (n *Node) welcome() paxos.Welcome {
	w := paxos.Welcome{Epoch: n.record.Config.Epoch, Voting: n.Voting(), Driving: n.upkeep.Driving, Progress: n.upkeep.Progress}
	if n.store != nil {
		w.Boot, w.Floor = n.acceptor.Boot(), n.store.Floor()
		w.Used, w.Registers, w.Damaged = uint64(n.store.Used()), uint64(n.store.Registers()), uint64(len(n.store.Damage()))
	}
	return w
}

func (n *Node) onWelcome(from link.Origin, welcome paxos.Welcome) {
	p, asked := n.findPeer(from.Member), time.Duration(welcome.Sent&^paxos.AsksTime)
	if p == nil || asked > n.now {
		return
	}
	if p.heard && !n.isUp(p) {
		n.stats.Reunions++
	}
	p.earlierTrip = p.roundTrip
	p.heard, p.heardAt, p.roundTrip, p.welcome = true, n.now, n.now-asked, welcome
	n.hearEpoch(welcome.Epoch)
	if welcome.Voting {
		n.proposer.Hear(from.Member, welcome.Boot, welcome.Floor)
	}
	// What an earlier run at this address had asked was timed by another clock.
	if welcome.Run == n.admission.run || n.failure != nil && welcome.Run == 0 {
		n.readClock(p, asked, welcome.Wall)
	}
	if welcome.Run == n.admission.run {
		n.takeVerdict(from.Member, welcome.Verdict)
	}
}
