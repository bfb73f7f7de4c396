// Package node is one replica as a state machine: it joins the link, the
// proposer, the acceptor and the store, and decides whether this member may vote.
//
// It has no goroutine, lock or clock, so the simulator runs it as it is. Whoever
// drives it repeats Advance, Receive and Flush, and sleeps no longer than Deadline.
package node

import (
	"log/slog"
	"math"
	"math/rand/v2"
	"time"

	"github.com/rmwpaxos/rmwpaxos/acceptor"
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// Defaults for Options.
const (
	DefaultTimeout      = 1500 * time.Millisecond
	DefaultReadRetries  = 4
	DefaultLearnedLanes = 1 << 18
)

// keysPerStep bounds the keys that one step starts, unless it pays for a sync. Their
// memory then stays in the cache, and the other voters work while this one goes on.
const keysPerStep = 128

// Options describe a node. All but Store, Limits, Changed and Stopwatch are required.
type Options struct {
	// Store is nil in a client that only proposes.
	Store *pmem.Store
	Link  *link.Link
	// Seed must be random, and new at each start.
	Seed [32]byte
	// Place stands for the node's address; see paxos.Hello.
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
}

// Limits let a test reach with few keys what otherwise takes thousands. Zero is the default.
type Limits struct {
	proposer.Limits
	// Page bounds the keys of a listing.
	Page int
}

// Node is a replica, or a client that is its own proposer.
type Node struct {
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
	upkeep    Upkeep
	stats     Stats

	// requests wait for the acceptor, until the end of a Receive or of the proposer's turn.
	requests requests
	trail    trail
	// servedAt is when another proposer last sent a request.
	servedAt time.Duration
	// held are replies that wait for the persist.
	held messages
	// toldConfig keeps a batch of outdated requests from getting a configuration each.
	toldConfig link.Origin

	deliver func(link.Origin, []byte)
	reply   paxos.Reply
	encoded []byte
}

// New opens a node on its store, and gives a new store its identity.
func New(o Options) (*Node, error) {
	n := &Node{o: o, link: o.Link, store: o.Store, random: rand.New(rand.NewChaCha8(o.Seed)), position: -1, faultsBeforeEpoch: -1}
	n.deliver = n.dispatch
	n.id = paxos.ProposerID(n.newID())
	options := proposer.Options{
		ID: n.id, Timeout: o.Timeout, ReadRetries: o.ReadRetries, Limits: o.Limits.Limits,
		Send: n.sendRequest, ExpectsRoom: n.expectsRoom, Done: n.calls.requestDone,
	}
	if n.store != nil {
		n.acceptor = acceptor.New(n.store, n.random.Uint64(), o.LearnedLanes, slotWatcher{n})
		n.dues.slots = make([]tick, n.store.Registers()+1)
		options.Peek = n.peek
	}
	n.proposer = proposer.New(options)
	ranBefore := n.store != nil && len(n.store.Record()) > 0
	err := n.loadIdentity()
	if ranBefore {
		n.admission.listenUntil = listenTime
	}
	return n, err
}

func (n *Node) newID() uint64 { return n.random.Uint64() | 1 }

// Advance sets the monotonic clock, which starts at zero, and the wall clock in Unix milliseconds.
//
// Any time can pass after a reading. So the calls and the heartbeats that come
// in meanwhile wait for the next: a lease never counts from before its request.
func (n *Node) Advance(now time.Duration, wall int64) {
	n.now = now
	n.setWall(wall)
	n.tellTime()
	n.handOver()
	n.sendWelcomes()
}

// Deadline is when Advance or Flush has work even if nothing arrives.
func (n *Node) Deadline() time.Duration {
	if len(n.calls.submitted)+len(n.heartbeat.welcomes) > 0 {
		return n.now
	}
	deadline := min(n.proposer.Deadline(), n.heartbeat.next)
	if n.mender != nil {
		deadline = min(deadline, n.mender.Deadline())
	}
	if !n.trail.empty() {
		deadline = min(deadline, n.trailDeadline())
	}
	for _, l := range n.listings {
		deadline = min(deadline, l.resendAt)
	}
	return deadline
}

// Receive applies one batch of datagrams, and returns their number.
func (n *Node) Receive() int {
	datagrams := n.link.Poll(n.now, n.deliver)
	n.serveRequests()
	return datagrams
}

// Flush does what is due, persists once for the whole batch, and sends.
func (n *Node) Flush() {
	if n.now >= n.heartbeat.next {
		n.beat()
	}
	n.tickListings()
	if !n.trail.empty() && n.now >= n.trailDeadline() {
		n.sendTrail()
	}
	n.proposer.Tick()
	if n.mender != nil {
		n.flushMender()
	}
	syncs, starts := n.store != nil && n.store.Durability() == pmem.Page, keysPerStep
	if syncs {
		starts = math.MaxInt
	}
	for {
		starts -= n.proposer.Flush(starts)
		if n.requests.empty() && n.held.empty() {
			break
		}
		// Requests show nothing of the store, so they can travel while it is persisted.
		// That is not worth a second system call if replies follow within a microsecond.
		if n.held.empty() || syncs {
			n.link.Flush()
		}
		n.serveRequests()
		n.persistAndRelease()
	}
	n.link.Flush()
	n.toldConfig = link.Origin{}
}

// persistAndRelease is the only way out for anything that shows the store's state.
func (n *Node) persistAndRelease() {
	if n.persist() != nil {
		n.held.clear()
		return
	}
	n.held.drain(n.release)
}

func (n *Node) release(to link.Origin, msg []byte) {
	if to == n.self() {
		n.dispatch(to, msg)
	} else {
		n.link.Reply(to, msg)
	}
}

// persist makes the store durable. After a failure the member never votes again,
// since the kernel may have dropped what it could not write.
func (n *Node) persist() error {
	if n.store == nil || n.failure != nil {
		return nil
	}
	// Reading the clock would cost a good part of a persist on DAX, so few are timed.
	timed := n.o.Stopwatch != nil && n.stats.Persists%persistSample == 0 && n.store.Dirty()
	var start time.Duration
	if timed {
		start = n.o.Stopwatch()
	}
	if n.store.Dirty() {
		n.stats.Persists++
	}
	err := n.store.Persist()
	if timed {
		n.stats.PersistTime += persistSample * (n.o.Stopwatch() - start)
	}
	if err != nil {
		n.fail(err)
	}
	return err
}

func (n *Node) fail(err error) {
	n.failure = err
	n.o.Log.Error("this member has stopped voting: its data file cannot be written; mend the disk and restart it", "error", err)
	n.changed()
}

func (n *Node) changed() {
	if n.o.Changed != nil {
		n.o.Changed()
	}
}

// self is the origin of messages that never leave the process.
func (n *Node) self() link.Origin { return link.Origin{Member: n.record.Member} }
