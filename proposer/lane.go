package proposer

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// laneState says what a lane waits for, and so what it may do next.
type laneState uint8

const (
	// idle has no key.
	idle laneState = iota
	// yielding has sent nothing, to let a rival finish. It may only prepare.
	yielding
	// reading is phase 1 that asks for no promise. It may answer, read again or prepare.
	reading
	// preparing is phase 1. It may answer, propose once a quorum has promised, or prepare again.
	preparing
	// voting is phase 2. With a quorum of votes it may answer or propose again, and otherwise only prepare.
	voting
	// witnessing has a chosen state and a promise, but must not use them until it knows what became of its attempt.
	witnessing
	// reaping has finished its batch on a tombstone. It may free the slots once every voter has that.
	reaping
)

// lane carries one batch of one key through the protocol.
type lane struct {
	number  uint16
	state   laneState
	key     *key
	batch   []waiter
	attempt attempt
	progress

	// sent is the message in flight. Replies count from firstTag on.
	sent     paxos.Request
	firstTag uint64
	// asked is the voters that it has been sent to.
	asked paxos.Mask
	tally
	// outbid is the highest round that an acceptor has shown since the last prepare.
	outbid uint64

	alarm        alarm
	sentAt, wake time.Duration
	resends      int
	// weight is what its message counts towards flightBytes.
	weight   int
	grounded bool
}

// progress is what is known of the batch so far.
type progress struct {
	// mustPropose says that it cannot be answered from phase 1, and votedSinceAdmit that a Settle request, which forces a vote, has had it.
	mustPropose, votedSinceAdmit  bool
	slots                         slotUse
	trips, conflicts, readRetries int
	// refused is the length of the last value that no quorum had room for, or zero.
	refused int
	// readHighest is the highest round that the last inconsistent read saw.
	readHighest uint64
}

func (p *Proposer) canStart() bool {
	return p.ready.front != nil && p.config.Epoch != 0 && !p.paused && p.hasLane()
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
	p.unload(l)
	l.key, l.state, l.attempt.live = nil, idle, false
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

// hasPromise reports whether a quorum has promised a round for the key, in which nothing was proposed yet.
func (p *Proposer) hasPromise(k *key) bool {
	return k.promise.N != 0 && k.promiseEpoch == p.config.Epoch
}

// checkForRival peeks, unless the key has a promise and no rival has come since the last time.
func (p *Proposer) checkForRival(k *key) (overtaken bool) {
	return (!p.hasPromise(k) || k.rivals != p.rivals) && p.peek(k)
}

// peek consults the acceptor in this process, which saves sending a fast write
// that would be denied, and saves others sending the value. It reports whether
// another proposer has just taken over from this one.
func (p *Proposer) peek(k *key) (overtaken bool) {
	if p.o.Peek == nil {
		return false
	}
	k.rivals = p.rivals
	local := &p.peeked
	p.o.Peek(k.name, k.heldRound, local)
	p.lastRound = max(p.lastRound, local.Ack.N)
	if k.promise.N != 0 && local.Ack.N >= k.promise.N && local.Ack != k.promise {
		overtaken = p.usedLately(k)
		k.promise = paxos.Round{}
	}
	if local.HasState {
		k.hold(local.Voted, &local.State)
	}
	return overtaken
}
