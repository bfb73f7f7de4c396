// Package core is one replica as a state machine: it joins the link, the
// proposer, the acceptor and the store, and decides whether this member may vote.
//
// It has no goroutine, lock or clock, so the simulator runs it as it is. Whoever
// drives it repeats Advance, Receive and Flush, and sleeps no longer than Deadline.
package core

import (
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/rmwpaxos/rmwpaxos/acceptor"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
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

// Options describe a core. All but Store, Limits, Changed, Stopwatch and StartTask are required.
type Options struct {
	// Store is nil in a client that only proposes.
	Store *pmem.Store
	Link  *link.Link
	// Seed must be random, and new at each start.
	Seed [32]byte
	// Place stands for the core's address; see paxos.Hello.
	Place       uint64
	Timeout     time.Duration
	ReadRetries int
	// LearnedLanes bounds the acceptor's memory of chosen requests.
	LearnedLanes int
	Limits       Limits
	Log          *slog.Logger
	// Changed is called when the identity, the standing or the configuration has changed.
	Changed func()
	// Stopwatch reads a clock, only to measure persists.
	Stopwatch func() time.Duration
	// StartTask has the store's work on its disk done elsewhere, and a step follow. Without it a step waits for the disk.
	StartTask func(*pmem.Task)
}

// Limits let a test reach with few keys what otherwise takes thousands. Zero is the default.
type Limits struct {
	proposer.Limits
	// Page bounds the keys of a listing.
	Page int
}

// Core is a replica, or a client that is its own proposer.
type Core struct {
	o        Options
	link     *link.Link
	store    *pmem.Store
	acceptor *acceptor.Acceptor
	proposer *proposer.Proposer
	id       paxos.ProposerID
	random   *rand.Rand
	now      time.Duration
	wall     int64
	clock    clock

	// mender is nil unless a damaged key is being voted on.
	mender   *proposer.Proposer
	menderID paxos.ProposerID
	// faultsBeforeEpoch is the store's count of faults when this run adopted the epoch, or -1.
	faultsBeforeEpoch int
	dues              dues
	// networkTrip is the round trip to the nearest voter, by the heartbeats.
	networkTrip time.Duration

	record wire.Record
	roll   paxos.Roll
	// position is this member's place in the roll, or -1.
	position int
	// failure is why the store can no longer be written.
	failure error

	admission admission
	heartbeat heartbeat
	peers     []*peer
	calls     calls
	listings  []*listing
	listTag   uint64
	watches   watches
	upkeep    Upkeep
	stats     Stats

	// requests wait for the acceptor, until the end of a Receive or of the proposer's turn.
	requests requests
	visitors visitors
	// servedAt is when another proposer last sent a request.
	servedAt time.Duration
	pending  pending
	growth   growth
	// toldConfig keeps a batch of outdated requests from getting a configuration each.
	toldConfig link.Origin

	deliver, answer func(link.Origin, []byte)
	reply           paxos.Reply
	encoded         []byte
}

// New opens a core on its store, and gives a new store its identity.
func New(o Options) (*Core, error) {
	c := &Core{o: o, link: o.Link, store: o.Store, random: rand.New(rand.NewChaCha8(o.Seed)), position: -1, faultsBeforeEpoch: -1}
	c.deliver, c.answer = c.dispatch, c.sendAnswer
	c.watches = newWatches(c)
	c.id = paxos.ProposerID(c.newID())
	options := proposer.Options{
		ID: c.id, Timeout: o.Timeout, ReadRetries: o.ReadRetries, Limits: o.Limits.Limits,
		Send: c.sendRequest, Own: c.ownVoter, ExpectsRoom: c.expectsRoom, Done: c.calls.requestDone,
	}
	if c.store != nil {
		c.acceptor = acceptor.New(c.store, c.random.Uint64(), o.LearnedLanes, slotWatcher{c})
		c.dues.cover(c.store.Slots())
		options.Peek = c.peek
	}
	c.proposer = proposer.New(options)
	ranBefore := c.store != nil && len(c.store.Record()) > 0
	err := c.loadIdentity()
	if ranBefore {
		c.admission.listenUntil = listenTime
	}
	if err == nil && c.store != nil && o.StartTask != nil {
		c.store.Delegate(o.StartTask)
	}
	return c, err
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
	c.sendWelcomes()
}

// AwaitsTime reports whether anything waits for the next Advance.
func (c *Core) AwaitsTime() bool {
	return len(c.calls.submitted)+len(c.heartbeat.welcomes) > 0 || c.watches.hub.HasRuns()
}

// Deadline is when Advance or Flush has work even if nothing arrives.
func (c *Core) Deadline() time.Duration {
	if c.AwaitsTime() {
		return c.now
	}
	deadline := min(c.proposer.Deadline(), c.heartbeat.next, c.watches.deadline())
	if c.mender != nil {
		deadline = min(deadline, c.mender.Deadline())
	}
	for _, l := range c.listings {
		deadline = min(deadline, l.resendAt)
	}
	return deadline
}

// Receive applies one batch of datagrams, and what the disk has finished. It reports whether there was any.
func (c *Core) Receive() bool {
	persisted := c.pollDisk()
	datagrams := c.link.Poll(c.now, c.deliver)
	c.serveRequests()
	return persisted || datagrams > 0
}

// Flush does what is due, persists once for the whole batch, and sends.
func (c *Core) Flush() {
	if c.now >= c.heartbeat.next {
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
	if c.pending.count != c.heartbeat.toldCount {
		c.greet()
	}
	c.watches.flush(c.now)
	c.link.Flush()
	c.toldConfig = link.Origin{}
}

func (c *Core) changed() {
	if c.o.Changed != nil {
		c.o.Changed()
	}
}

// self is the origin of messages that never leave the process.
func (c *Core) self() link.Origin { return link.Origin{Member: c.record.Member} }
