package core

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// storeNews is what a Welcome says of the store.
type storeNews struct {
	floor, used, slots, damaged uint64
	roomIn                      time.Duration
	storage                     paxos.Storage
}

func (c *Core) describeStore() {
	if c.store != nil {
		c.heartbeat.store = storeNews{
			floor: c.store.Floor(), used: uint64(c.store.Used()), slots: uint64(c.store.Slots()), damaged: uint64(len(c.store.Damage())),
			roomIn: c.roomIn(), storage: c.storage(),
		}
	}
}

type answer struct {
	to      link.Origin
	welcome paxos.Welcome
}

func (c *Core) onHello(from link.Origin, hello paxos.Hello) {
	// There may be thousands of clients, so they are told of the store as it was at the last beat.
	if len(c.loops) == 1 || c.roll.Position(from.Member) >= 0 {
		c.Halt()
		c.describeStore()
	}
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
			a.welcome.Wall, a.welcome.RoomIn, a.welcome.Storage = max(c.wall, 1), c.heartbeat.store.roomIn, c.heartbeat.store.storage
			a.welcome.Loops = len(c.loops)
		}
		if len(c.pending.held.bytes) < 2*maxHeldBytes {
			c.pending.held.add(a.to, wire.AppendWelcome(c.pending.held.bytes, a.welcome))
		}
	}
	c.heartbeat.welcomes = c.heartbeat.welcomes[:0]
}

// welcome describes this member.
func (c *Core) welcome() paxos.Welcome {
	w := paxos.Welcome{Epoch: c.record.Config.Epoch, Voting: c.Voting(), Driving: c.upkeep.Driving, Progress: c.upkeep.Progress}
	if c.failure == nil {
		w.Hears = c.voters()
	}
	if c.store != nil {
		news := &c.heartbeat.store
		w.Boot, w.Floor, w.Used, w.Slots, w.Damaged = c.acceptor.Boot(), news.floor, news.used, news.slots, news.damaged
	}
	return w
}

func (c *Core) onWelcome(from link.Origin, welcome paxos.Welcome) {
	p, asked := c.findPeer(from.Member), time.Duration(welcome.Sent&^paxos.AsksTime)
	if p == nil || asked > c.now {
		return
	}
	c.Halt()
	for _, l := range c.loops {
		l.link.SetLoops(from.Member, welcome.Loops)
	}
	if p.heard && !c.isUp(p) {
		c.stats.Reunions++
	}
	p.earlierTrip = p.roundTrip
	p.heard, p.heardAt, p.roundTrip, p.welcome = true, c.now, c.now-asked, welcome
	c.hearEpoch(welcome.Epoch)
	if welcome.Voting {
		c.hear(from.Member, welcome.Boot, welcome.Floor)
	}
	// What an earlier run at this address had asked was timed by another clock.
	if welcome.Run == c.admission.run || c.failure != nil && welcome.Run == 0 {
		c.readClock(p, asked, welcome.Wall)
	}
	if welcome.Run == c.admission.run {
		c.takeVerdict(from.Member, welcome.Verdict)
	}
}
