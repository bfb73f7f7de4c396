package core

import (
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// Registers are independent, so a member may run several loops. Each is a Core with its own proposer,
// acceptor, link and part of the store, for one range of key hashes. They take their steps at the same time.
//
//   - A loop changes only its own fields. What is meant for another goes by mail.
//   - Only the first changes the member's fields, and those that the others read only in a halt.
//   - In a halt the other loops stand between two steps, and the first may use all of them. So
//     heartbeats, changes of voters and upkeep see and change the whole member at one moment.

// Crew describes a member's further loops. Its zero value is none.
type Crew struct {
	Links []*link.Link
	// Halt returns once no further loop is in a step, and keeps them out until Resume.
	Halt, Resume func()
	// Wake has a loop take a step soon. Any loop may call it.
	Wake func(loop int)
}

// member is what the loops share.
type member struct {
	loops []*Core
	// cluster is the record's, for callers outside any step.
	cluster atomic.Uint64
	// asked is what further loops want of the first.
	asked atomic.Uint32

	record wire.Record
	roll   paxos.Roll
	// position is this member's place in the roll, or -1.
	position int

	admission admission
	clock     clock
	heartbeat heartbeat
	peers     []*peer
	// networkTrip is the round trip to the nearest voter, by the heartbeats.
	networkTrip time.Duration
	// faultsBeforeEpoch is the store's count of faults when this run adopted the epoch, or -1.
	faultsBeforeEpoch int
	dues              dues
	growth            growth
	upkeep            Upkeep
}

// halt is the first loop's, from its Halt to the end of its next Flush.
type halt struct {
	on bool
	// deadlines are those that the other loops had before.
	deadlines []time.Duration
}

// Loops are the member's loops. Their first is the one that New returned, and the only one for anything but
// steps, calls and waits. Prefixes are watched there too.
func (c *Core) Loops() []*Core { return c.loops }

// LoopOf is the loop that proposes for a key, and has its waits and witnesses. It may be called at any time.
func (c *Core) LoopOf(key []byte) int {
	return paxos.LoopOfKey(key, paxos.ClusterID(c.cluster.Load()), len(c.loops))
}

// keeper is the loop whose part of the store has a key. In a voter that is LoopOf.
func (c *Core) keeper(key []byte) *Core {
	if len(c.loops) == 1 || c.store == nil {
		return c
	}
	return c.loops[paxos.LoopOf(c.store.Hash(key), len(c.loops))]
}

// A proposer's id has its loop above its lowest bit.
const loopInID = 2*paxos.MaxLoops - 2

// loopOfProposer gives the first loop all that it does not know, and so the mender.
func (c *Core) loopOfProposer(id paxos.ProposerID) int {
	if loop := int(id&loopInID) / 2; id&^loopInID == c.loops[0].id && loop < len(c.loops) {
		return loop
	}
	return 0
}

// send sends a request straight to the member's loop for its key.
func (c *Core) send(to paxos.MemberID, msg []byte) {
	loop := 0
	if loops := c.link.LoopsOf(to); loops > 1 && wire.KindOf(msg) <= paxos.Free {
		loop = paxos.LoopOfKey(wire.KeyOf(msg), c.record.Cluster, loops)
	}
	c.link.SendToLoop(to, loop, msg)
}

// Halt gives the first loop the whole member, until the end of its next Flush.
func (c *Core) Halt() {
	if c.halt.on {
		return
	}
	if len(c.loops) > 1 {
		c.o.Crew.Halt()
	}
	c.halt.on, c.halt.deadlines, c.clock.own = true, c.halt.deadlines[:0], c.ownClock()
	c.collectDue()
	for _, l := range c.loops[1:] {
		c.halt.deadlines = append(c.halt.deadlines, l.Deadline())
		// A loop that has slept would take what it is told now for old news.
		if l.now < c.now {
			l.now, l.wall = c.now, c.wall
		}
		l.tellTime()
		l.collectDue()
	}
}

// submitOthers has the first loop's next batch cover all that a halt has seen or changed.
func (c *Core) submitOthers() {
	if c.halt.on {
		for _, l := range c.loops[1:] {
			l.submit()
		}
	}
}

func (c *Core) resume() {
	if len(c.loops) > 1 {
		c.submitOthers()
		for i, l := range c.loops[1:] {
			l.link.Flush()
			if l.post(); l.Deadline() < c.halt.deadlines[i] {
				c.o.Crew.Wake(l.loop)
			}
		}
		c.o.Crew.Resume()
	}
	c.halt.on = false
}

// errand is a set of things that only the first loop can do.
type errand = uint32

const (
	countWrite errand = 1 << iota
	greetVoters
	// doubtWatchers follows the loss of mail that told of votes.
	doubtWatchers
)

// ask has the first loop run an errand, at once if this is it.
func (c *Core) ask(e errand) {
	if c.loop == 0 {
		c.runErrands(e)
	} else if c.asked.Or(e)&e == 0 {
		c.o.Crew.Wake(0)
	}
}

func (c *Core) runErrands(e errand) {
	h := &c.heartbeat
	if e&countWrite != 0 {
		h.next = min(h.next, h.countedAt+beatInterval)
	}
	if e&greetVoters != 0 && c.now >= h.eagerUntil {
		c.greetSoon()
	}
	if e&doubtWatchers != 0 {
		c.watches.hub.Doubt()
		c.watches.notifier.Forget()
	}
}
