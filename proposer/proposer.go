// Package proposer holds the proposer's rules: requests, replies and ticks in,
// messages and results out. It is one of the server's parts; the root package
// is the supported API.
//
// Start with paper.go, which is the paper's proposer, and the states in lane.go. What a server
// adds is in exactlyonce.go, deletion.go, fullstores.go, valueroom.go and quickest.go, each with its argument at the top.
// It has no goroutine, lock, socket, clock or global randomness.
//
// Invariants:
//   - One proposal per round, ever, and only in a round that a quorum of the
//     current epoch promised to this proposer.
//   - A key has one batch in flight, and a batch has one live attempt. Its
//     operations run again only once that attempt can never be chosen.
//   - Nothing is answered from a state that a quorum did not confirm after the request arrived.
package proposer

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Options connect a proposer to its surroundings. The functions must not call back into it.
type Options struct {
	// ID must be random, and new at each start.
	ID paxos.ProposerID
	// Timeout is how long a request may take.
	Timeout time.Duration
	// ReadRetries is the paper's X: how often a read is repeated before it writes through.
	ReadRetries int
	Limits      Limits
	// Send hands a message to the voters in a mask of the current roll. It must not keep m.
	Send func(to paxos.Mask, m *paxos.Request)
	// Own is the voter in the same process, if any, which is never spared. If Own is nil, no voter is.
	Own func() paxos.Mask
	// Done reports that a request has ended.
	Done func(*register.Request)
	// ExpectsRoom, if not nil, reports whether full stores are about to free a slot.
	ExpectsRoom func() bool
	// Peek, if not nil, shows the acceptor in the same process; see acceptor.Peek.
	Peek func(key []byte, held paxos.Round, reply *paxos.Reply)
}

// Limits bound the keys in flight, and the requests in one proposal. Zero is the default.
type Limits struct{ Lanes, Batch int }

// Proposer serves requests on any number of registers.
type Proposer struct {
	o      Options
	random *rand.Rand
	stats  Stats

	config paxos.Config
	roll   paxos.Roll
	voters []voter

	now  time.Duration
	wall register.Time
	// paused keeps requests in their queues.
	paused bool
	// wake is no later than any lane's timer; expiry is when deadlines are next checked.
	wake, expiry time.Duration
	// roundTrip is measured by the exchanges, and networkTrip by the heartbeats.
	roundTrip, networkTrip time.Duration
	quickest               quickest
	trail                  trail
	// rivals counts the calls of NoteRival.
	rivals uint64

	// lastRound is the highest round number seen or used on any key. Every prepare
	// asks for more, so no round is used twice even after a key is forgotten.
	lastRound uint64
	tag, seq  uint64

	keys keyTable
	// ready keys wait for a lane, and parked ones for room in the stores.
	ready, parked keyList
	lanes         []*lane
	idle          []*lane
	pending       int
	flight        flight

	batch    register.Batch
	peeked   paxos.Reply
	owedVote paxos.Request
}

// New returns a proposer that holds its requests until it has a configuration.
func New(o Options) *Proposer {
	o.Limits = Limits{Lanes: cmp.Or(o.Limits.Lanes, maxLanes), Batch: cmp.Or(o.Limits.Batch, maxBatch)}
	return &Proposer{
		o: o, random: rand.New(rand.NewPCG(uint64(o.ID), 0)), keys: keyTable{seed: uint64(o.ID), buckets: make([]*key, 16)},
		wake: never, roundTrip: firstRoundTrip,
	}
}

// Pending is the number of requests that have not ended.
func (p *Proposer) Pending() int { return p.pending }

// SetConfig moves to a newer configuration, whose quorums are those of roll.
func (p *Proposer) SetConfig(c paxos.Config, roll paxos.Roll) {
	voters := make([]voter, len(roll.IDs))
	for i, id := range roll.IDs {
		if old := p.roll.Position(id); old >= 0 {
			voters[i] = p.voters[old]
		} else {
			voters[i] = voter{heard: p.now}
		}
	}
	if p.config.Epoch == 0 {
		p.flight.usual = c.MaxValue
	}
	p.config, p.roll, p.voters, p.quickest.quorum = c, roll, voters, 0
	p.trail.drop()
	p.lastRound = max(p.lastRound, c.Floor)
	// Promises and votes of the old epoch no longer count.
	for _, l := range p.lanes {
		switch l.state {
		case idle:
		case reaping:
			p.release(l)
		default:
			l.votedSinceAdmit = false
			p.retry(l)
		}
	}
}

// Submit queues requests. Flush starts each, together with others for its key.
func (p *Proposer) Submit(requests ...*register.Request) {
	// In groups, so that the cache misses of their keys overlap.
	var hashes [32]uint64
	deadline := p.now + p.patience()
	for group := range slices.Chunk(requests, len(hashes)) {
		for i, r := range group {
			hashes[i] = p.keys.hash(r.Key)
		}
		p.keys.warm(hashes[:len(group)])
		for i, r := range group {
			p.enqueue(p.keys.get(r.Key, hashes[i]), r, deadline)
		}
	}
}

func (p *Proposer) enqueue(k *key, r *register.Request, deadline time.Duration) {
	r.Err, r.Wrote = nil, false
	if p.pending == 0 {
		p.expiry = p.now + expiryInterval
	}
	p.pending++
	k.queue = append(k.queue, waiter{request: r, deadline: deadline})
	if len(k.queue) > len(k.shortQueue) {
		// The queue has moved out, and must not leave a request pinned.
		clear(k.shortQueue[:])
	}
	switch {
	case k.lane == nil:
		p.ready.moveToBack(k)
	case k.lane.state == reaping:
		p.release(k.lane)
	}
}

// Cancel ends some of a key's requests now.
func (p *Proposer) Cancel(name []byte, which func(*register.Request) bool) {
	if k := p.keys.find(name, p.keys.hash(name)); k != nil {
		p.abandon(k, func(w *waiter) bool { return which(w.request) })
	}
}

// Flush starts a batch for at most limit keys that have requests, as far as there are lanes, and returns their number.
func (p *Proposer) Flush(limit int) (started int) {
	for p.flight.canLaunch() {
		p.launch()
	}
	for ; started < limit && p.canStart(); started++ {
		l, k := p.takeLane(), p.ready.front
		if k.next != nil {
			k.next.warm()
		}
		p.ready.remove(k)
		l.key, k.lane = k, l
		p.begin(l)
	}
	return started
}

// Pause keeps requests from starting while the time is not known. They still time out.
func (p *Proposer) Pause(paused bool) { p.paused = paused }

// NoteRival tells that the acceptor in this process got another proposer's prepare or vote.
func (p *Proposer) NoteRival() { p.rivals++ }
