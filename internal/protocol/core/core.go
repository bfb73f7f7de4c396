// Package core is one replica as a state machine: it joins the link, the
// proposer, the acceptor and the store, and decides whether this member may vote.
//
// It has no goroutine, lock or clock, so the simulator runs it as it is. Whoever
// drives it repeats Advance, Receive and Flush, and sleeps no longer than Deadline.
// loops.go says how several such loops make one member.
package core

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/rmwpaxos/rmwpaxos/acceptor"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// Defaults for Options.
const (
	DefaultTimeout      = 1500 * time.Millisecond
	DefaultReadRetries  = 4
	DefaultLearnedLanes = 1 << 18
)

// keysPerStep bounds the keys that one step starts. Their memory
// then stays in the cache, and the other voters work while this one goes on.
const keysPerStep = 128

// Options describe a core. All but Store, Crew, Limits, Changed, Stopwatch and StartTask are required.
type Options struct {
	// Store is nil in a client that only proposes.
	Store *pmem.Store
	Link  *link.Link
	Crew  Crew
	// Seed must be random, and new at each start.
	Seed [32]byte
	// Place stands for the core's address; see paxos.Hello.
	Place       uint64
	Timeout     time.Duration
	ReadRetries int
	// LearnedLanes bounds each acceptor's memory of chosen requests.
	LearnedLanes int
	Limits       Limits
	Log          *slog.Logger
	// Changed is called when the identity, the standing or the configuration has changed.
	Changed func()
	// Stopwatch reads a clock, only to measure persists.
	Stopwatch func() time.Duration
	// StartTask has the store's work on its disk done elsewhere, and a step of the loop follow. Without it a step waits for the disk.
	StartTask func(loop int, t *pmem.Task)
}

// Limits let a test reach with few keys what otherwise takes thousands. Zero is the default.
type Limits struct {
	proposer.Limits
	// Page bounds the keys of a listing.
	Page int
}

// Core is one loop of a replica, or of a client that is its own proposer.
type Core struct {
	*member
	loop     int
	o        Options
	link     *link.Link
	store    *pmem.Store
	acceptor *acceptor.Acceptor
	proposer *proposer.Proposer
	id       paxos.ProposerID
	random   *rand.Rand
	now      time.Duration
	wall     int64
	// failure is why the store can no longer be written.
	failure error

	// Only the first loop has these. mender is nil unless a damaged key is being voted on.
	halt     halt
	mender   *proposer.Proposer
	menderID paxos.ProposerID
	listings []*listing
	listTag  uint64

	calls   calls
	watches watches
	stats   Stats
	// wrote says that registers have changed since the stamp's count last rose.
	wrote bool
	// earliestDue is the first of the dues that were set since the last halt.
	earliestDue tick

	// requests wait for the acceptor, until the end of a Receive or of the proposer's turn.
	requests requests
	visitors visitors
	// servedAt is when another proposer last sent a request.
	servedAt time.Duration
	pending  pending
	// toldConfig keeps a batch of outdated requests from getting a configuration each.
	toldConfig link.Origin

	deliver, answer func(link.Origin, []byte)
	reply           paxos.Reply
	encoded         []byte
	mail            mail
}

// New opens a member on its store, gives a new store its identity, and returns the first loop.
func New(o Options) (*Core, error) {
	m, links := &member{position: -1, faultsBeforeEpoch: -1}, append([]*link.Link{o.Link}, o.Crew.Links...)
	random := rand.New(rand.NewChaCha8(o.Seed))
	id, boot := paxos.ProposerID(random.Uint64()|1)&^loopInID, acceptor.NewBoot(random.Uint64())
	stores := make([]*pmem.Store, len(links))
	if o.Store != nil {
		stores = o.Store.Split(len(links))
		m.dues.cover(o.Store.Slots())
	}
	interest := watch.NewInterest(len(links))
	for i := range links {
		l := &Core{member: m, loop: i, o: o, link: links[i], store: stores[i], id: id | paxos.ProposerID(2*i)}
		l.random, l.mail.outgoing = rand.New(rand.NewPCG(random.Uint64(), random.Uint64())), make([]*parcel, len(links))
		l.assemble(boot, interest)
		m.loops = append(m.loops, l)
	}
	c := m.loops[0]
	ranBefore := c.store != nil && len(c.store.Record()) > 0
	// No loop runs yet, so there is none to halt.
	c.halt.on = true
	err := c.loadIdentity()
	c.halt.on = false
	if ranBefore {
		c.admission.listenUntil = listenTime
	}
	if err == nil && c.store != nil && o.StartTask != nil {
		for _, l := range m.loops {
			l.store.Delegate(func(t *pmem.Task) { o.StartTask(l.loop, t) })
		}
	}
	return c, err
}

func (c *Core) assemble(boot *acceptor.Boot, interest *watch.Interest) {
	c.deliver, c.answer = c.dispatch, c.sendAnswer
	c.watches = newWatches(c, interest)
	options := proposer.Options{
		ID: c.id, Timeout: c.o.Timeout, ReadRetries: c.o.ReadRetries, Limits: c.o.Limits.Limits,
		Send: c.sendRequest, Own: c.ownVoter, ExpectsRoom: c.expectsRoom, Done: c.requestDone,
	}
	if c.store != nil {
		c.acceptor = acceptor.New(c.store, boot, c.o.LearnedLanes, slotWatcher{c})
		options.Peek = c.peek
	}
	c.proposer = proposer.New(options)
}

func (c *Core) newID() uint64 { return c.random.Uint64() | 1 }

// Advance sets the monotonic clock, which starts at zero, and the wall clock in Unix milliseconds.
//
// Any time can pass after a reading. So the calls and the heartbeats that come
// in meanwhile wait for the next: a lease never counts from before its request.
func (c *Core) Advance(now time.Duration, wall int64) {
	c.now = now
	c.setWall(wall)
	c.tellTime()
	c.watches.hub.Advance(now)
	c.handOver()
	if c.loop == 0 {
		c.sendWelcomes()
	}
}

// AwaitsTime reports whether anything waits for the next Advance.
func (c *Core) AwaitsTime() bool {
	return len(c.calls.submitted) > 0 || c.loop == 0 && len(c.heartbeat.welcomes) > 0 || c.watches.hub.HasRuns()
}

// Deadline is when Advance or Flush has work even if nothing arrives.
func (c *Core) Deadline() time.Duration {
	if c.AwaitsTime() || !c.requests.empty() || c.owesPersist() {
		return c.now
	}
	deadline := min(c.proposer.Deadline(), c.watches.deadline())
	if c.loop == 0 {
		deadline = min(deadline, c.heartbeat.next)
	}
	if c.mender != nil {
		deadline = min(deadline, c.mender.Deadline())
	}
	for _, l := range c.listings {
		deadline = min(deadline, l.resendAt)
	}
	return deadline
}

// Receive applies one batch of datagrams, the mail, and what the disk has finished. It reports whether there was any.
func (c *Core) Receive() bool {
	if c.loop == 0 && c.asked.Load() != 0 {
		c.runErrands(c.asked.Swap(0))
	}
	persisted, mailed := c.pollDisk(), c.takeMail()
	datagrams := c.link.Poll(c.now, c.deliver)
	c.serveRequests()
	return persisted || mailed || datagrams > 0
}

// Flush does what is due, persists once for the whole batch, and sends.
func (c *Core) Flush() {
	// The other loops can start on their requests meanwhile.
	if c.post(); c.loop == 0 && c.now >= c.heartbeat.next {
		c.beat()
	}
	c.tickListings()
	c.proposer.Tick()
	if c.mender != nil {
		c.flushMender()
	}
	for starts := keysPerStep; ; {
		starts -= c.proposer.Flush(starts)
		owed := c.owesPersist()
		if c.requests.empty() && !owed {
			break
		}
		// Requests show nothing of the store, so they can travel while it is persisted.
		// That is not worth a second system call if replies follow within a microsecond.
		if !owed {
			c.link.Flush()
		}
		c.serveRequests()
		c.persist()
	}
	if c.loop == 0 && c.pending.count != c.heartbeat.toldCount {
		c.greet()
	}
	c.watches.flush(c.now)
	c.link.Flush()
	c.toldConfig = link.Origin{}
	if c.post(); c.halt.on {
		c.resume()
	}
}

func (c *Core) changed() {
	if c.o.Changed != nil {
		c.o.Changed()
	}
}

// self is the origin of messages that never leave the process.
func (c *Core) self() link.Origin { return link.Origin{Member: c.record.Member} }
