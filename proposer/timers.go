package proposer

import (
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	never = time.Duration(math.MaxInt64)

	firstRoundTrip = 200 * time.Microsecond
	minRoundTrip   = 10 * time.Microsecond
	minResend      = 5 * time.Millisecond
	maxResend      = 200 * time.Millisecond
	maxBackoff     = 50 * time.Millisecond
	// expiryInterval is by how much a request may overrun its deadline.
	expiryInterval = 25 * time.Millisecond
	// reapResends bounds the wait for a tombstone's last votes.
	reapResends = 5
)

// Advance sets the monotonic and the wall clock.
func (p *Proposer) Advance(now time.Duration, wall register.Time) { p.now, p.wall = now, wall }

// SetNetworkTrip says how long the network takes at least. No wait is cut to less than a few of those.
func (p *Proposer) SetNetworkTrip(d time.Duration) { p.networkTrip = d }

// Deadline is when Tick or Flush next has work.
func (p *Proposer) Deadline() time.Duration {
	if p.canStart() || p.flight.canLaunch() {
		return p.now
	}
	if p.pending > 0 {
		return min(p.wake, p.trail.deadline(), p.expiry)
	}
	return min(p.wake, p.trail.deadline())
}

// Tick retransmits, retries and gives up, as far as any of that is due.
func (p *Proposer) Tick() {
	p.keys.forgetOld(p.now)
	if p.now >= p.trail.deadline() {
		p.SendTrail()
	}
	if p.pending > 0 && p.now >= p.expiry {
		p.expiry = p.now + expiryInterval
		p.abandonAll(func(w *waiter) bool { return w.deadline <= p.now })
	}
	if p.now < p.wake {
		return
	}
	p.wake = never
	for _, l := range p.lanes {
		if l.state != idle && l.wake <= p.now {
			p.timeout(l)
		}
		if l.state != idle {
			p.wake = min(p.wake, l.wake)
		}
	}
}

// CancelAll ends every request now.
func (p *Proposer) CancelAll() { p.abandonAll(func(*waiter) bool { return true }) }

func (p *Proposer) abandonAll(which func(*waiter) bool) {
	for p.parked.front != nil {
		p.ready.moveToBack(p.parked.front)
	}
	for _, l := range p.lanes {
		if l.state != idle {
			p.abandon(l.key, which)
		}
	}
	for k := p.ready.front; k != nil; {
		next := k.next
		p.abandon(k, which)
		k = next
	}
}

// patience is the time that a new request gets. Once a quorum is known to be
// missing it is short, so that a long pipeline is not answered one timeout at a time.
func (p *Proposer) patience() time.Duration {
	if p.config.Epoch != 0 && !p.roll.IsQuorum(p.heardWithin(p.o.Timeout)) {
		return p.o.Timeout / 6
	}
	return p.o.Timeout
}

// alarm is what a lane does when its time is up.
type alarm uint8

const (
	resend alarm = iota
	// tryAgain is set once a quorum has answered without a decision.
	tryAgain
	// widen is set while some voters have been spared.
	widen
)

func (p *Proposer) setAlarm(l *lane, what alarm, after time.Duration) {
	l.alarm, l.wake = what, p.now+after
	p.wake = min(p.wake, l.wake)
}

func (p *Proposer) timeout(l *lane) {
	switch {
	case l.alarm == widen:
		p.askSpared(l)
		p.awaitAnswers(l)
	case l.alarm == tryAgain && l.state == reading:
		p.retryRead(l)
	// Each copy of a Prepare raises the round, so it is not resent.
	case l.alarm == tryAgain || l.sent.Kind == paxos.Prepare:
		p.retry(l)
	case l.state == reaping && l.resends == reapResends:
		p.release(l)
	default:
		l.resends++
		p.stats.Retransmissions++
		p.setAlarm(l, resend, p.resendAfter(l))
		p.o.Send(p.roll.All()&^l.answered, &l.sent)
	}
}

func (p *Proposer) resendAfter(l *lane) time.Duration {
	return max(min(max(minResend, 4*p.roundTrip)<<min(l.resends, 6), maxResend), 2*p.networkTrip)
}

// countAnswered notes a reply to the message in flight, and times the one that completes a quorum.
func (p *Proposer) countAnswered(l *lane, position int) {
	before := l.answered
	if l.answered |= 1 << position; p.roll.IsQuorum(l.answered) && !p.roll.IsQuorum(before) {
		p.noteQuorum(l)
		// The cap keeps one pause of the process from slowing every later backoff.
		sample := min(p.now-l.sentAt, max(4*p.roundTrip, 2*p.networkTrip))
		p.roundTrip = max(p.roundTrip+(sample-p.roundTrip)/8, minRoundTrip)
	}
}

// yield lets a rival that has just taken the key finish, before this proposer takes it back.
func (p *Proposer) yield(l *lane) {
	p.forgetReplies(l)
	l.state, l.sent.Kind = yielding, 0
	p.backOff(l)
}

// backOff waits long enough for a rival's two phases, and a random time more.
// The wait hardly grows, since that would starve whoever has lost most often.
func (p *Proposer) backOff(l *lane) {
	l.conflicts++
	spread := time.Duration(4+min(l.conflicts/2, 28)) * p.roundTrip
	limit := max(maxBackoff, 2*p.networkTrip)
	p.setAlarm(l, tryAgain, min(p.roundTrip, limit)+time.Duration(p.random.Int64N(int64(min(spread, limit)))))
}

func (p *Proposer) usedLately(k *key) bool { return p.now-k.used < 4*p.roundTrip }
