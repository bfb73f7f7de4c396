package proposer

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
)

const (
	// maxLanes bounds the keys in flight, and flightBytes lowers that for large
	// values, whose bursts would overrun the receivers' buffers.
	maxLanes    = 1024
	flightBytes = 2 << 20
)

type phase uint8

const (
	unused phase = iota
	// yielding: nothing is sent yet, to let another proposer finish.
	yielding
	reading
	preparing
	voting
	// reaping: the batch has ended on a tombstone, and the last votes are awaited.
	reaping
)

// lane carries one batch of one key through the protocol.
type lane struct {
	number uint16
	key    *key
	batch  []waiter
	phase  phase

	attempt attempt
	// writes says that the batch is known to need a proposal.
	writes bool
	// settled says that a vote succeeded since the last request joined.
	settled bool
	// promised says that a prepare went out, which may have taken slots.
	promised bool
	// crowdedOut says that some prepare found too few acceptors with a slot for the key.
	crowdedOut bool

	trips, conflicts, readRetries int
	// readHighest is the highest round that the last inconsistent read saw.
	readHighest uint64
	// outbid is the highest round that an acceptor has shown since the last prepare.
	outbid uint64

	// sent is the message in flight. Replies count from firstTag on.
	sent     paxos.Request
	firstTag uint64
	sentAt   time.Duration
	resends  int
	wake     time.Duration
	// stalled says that a quorum answered without a decision, so wake means "try again".
	stalled bool
	tally
}

func (p *Proposer) laneLimit() int { return min(p.o.Limits.Lanes, flightBytes/p.config.MaxValue) }

func (p *Proposer) canStart() bool {
	return p.ready.front != nil && p.config.Epoch != 0 && !p.paused && (len(p.idle) > 0 || len(p.lanes) < p.laneLimit())
}

func (p *Proposer) takeLane() *lane {
	if last := len(p.idle) - 1; last >= 0 {
		l := p.idle[last]
		p.idle = p.idle[:last]
		return l
	}
	l := &lane{number: uint16(len(p.lanes))}
	p.lanes = append(p.lanes, l)
	return l
}

// release frees the lane. A key with more requests waits its turn behind the others.
func (p *Proposer) release(l *lane) {
	k := l.key
	l.key, l.phase, l.attempt.live = nil, unused, false
	k.lane, k.used = nil, p.now
	if p.idle = append(p.idle, l); len(p.idle) == len(p.lanes) {
		p.wake = never
	}
	if len(k.queue) > 0 {
		p.ready.moveToBack(k)
	} else {
		p.keys.rest(k)
	}
}

// begin starts a key's next batch, with a fast write if it can.
func (p *Proposer) begin(l *lane) {
	l.writes, l.promised, l.crowdedOut = false, false, false
	l.trips, l.conflicts, l.readRetries, l.readHighest = 0, 0, 0, 0
	p.admit(l)
	// Without a rival since the last peek, the acceptor has no news.
	contested := (!p.hasPromise(l.key) || l.key.rivals != p.rivals) && p.peek(l.key)
	switch {
	case l.onlyReads():
		p.read(l)
	case contested:
		p.yield(l)
	// Where no quorum seems alive, a prepare keeps the outcome certain.
	case !p.hasPromise(l.key) || !p.roll.IsQuorum(p.alive()):
		p.prepare(l, paxos.Prepare)
	case p.evaluate(l):
		p.proposeBatch(l)
	default:
		// The held value may be stale, so it cannot answer. A read confirms it and keeps the promise.
		p.read(l)
	}
}

func (p *Proposer) hasPromise(k *key) bool {
	return k.promise.N != 0 && k.promiseEpoch == p.config.Epoch
}

// peek consults the acceptor in this process, which saves sending a fast write
// that would be denied, and saves others sending the value. It reports whether
// another proposer has just taken over from this one.
func (p *Proposer) peek(k *key) (contested bool) {
	if p.o.Peek == nil {
		return false
	}
	k.rivals = p.rivals
	local := &p.peeked
	p.o.Peek(k.name, k.heldRound, local)
	p.clock = max(p.clock, local.Ack.N)
	if k.promise.N != 0 && local.Ack.N >= k.promise.N && local.Ack != k.promise {
		contested = p.usedLately(k)
		k.promise = paxos.Round{}
	}
	if local.HasState {
		k.hold(local.Voted, &local.State)
	}
	return contested
}

// send starts a new exchange with all voters.
func (p *Proposer) send(l *lane, phase phase, kind paxos.Kind, round paxos.Round) {
	p.tag++
	l.sent.Kind, l.sent.Epoch, l.sent.Key, l.sent.Round, l.sent.Held = kind, p.config.Epoch, l.key.name, round, l.key.heldRound
	l.sent.Ticket = paxos.Ticket{Proposer: p.o.ID, Tag: p.tag, Lane: l.number}
	l.phase, l.sentAt, l.resends, l.stalled = phase, p.now, 0, false
	l.answered = 0
	l.trips++
	p.setTimer(l, p.resendAfter(l))
	p.o.Send(p.roll.All(), &l.sent)
}

// forgetReplies makes the lane deaf to all that it has sent so far.
func (p *Proposer) forgetReplies(l *lane) {
	l.firstTag = p.tag + 1
	l.reset()
}
