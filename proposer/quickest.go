package proposer

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// An exchange needs only a quorum, and most of its cost is its datagrams. So it goes first to the quorum
// that last answered first, and the other voters are spared. They are asked as soon as that quorum is slow
// or does not decide. Otherwise they get only the votes that were chosen, later: see trail.go.
// To the protocol this is a network that delays and loses messages, so safety does not rest on it.

const (
	// quorumPatience, and two round trips, is how long a quorum may take before the others are asked too.
	quorumPatience = 150 * time.Microsecond
	// maxSparingTrip is the longest round trip at which a datagram saved is worth the risk of that wait.
	maxSparingTrip = time.Millisecond
	// More requests than this share their datagrams, and gain more from the first answer of any voter. That holds for crowdMemory.
	maxSparingRequests, crowdMemory = 4, time.Millisecond
	// raceInterval is how often one step's exchanges go to all, to find the quickest quorum anew.
	raceInterval = 100 * time.Millisecond
	// rivalMemory is how long nobody is spared after a sign of another proposer, who would find the voters at odds.
	rivalMemory = 100 * time.Millisecond
)

type quickest struct {
	// quorum was the first to answer when all were last asked, in this epoch.
	quorum paxos.Mask
	// raced is when the last race began. Until askAllUntil, inclusive, nobody is spared.
	raced, askAllUntil time.Duration
}

// firstAsked is the voters that get the lane's new message at once.
func (p *Proposer) firstAsked(l *lane) paxos.Mask {
	q := &p.quickest
	if p.now-q.raced >= raceInterval {
		q.raced, q.askAllUntil = p.now, max(q.askAllUntil, p.now)
	}
	if p.pending > maxSparingRequests {
		q.askAllUntil = max(q.askAllUntil, p.now+crowdMemory)
	}
	if p.o.Own == nil || q.quorum == 0 || p.now <= q.askAllUntil || max(p.roundTrip, p.networkTrip) > maxSparingTrip ||
		l.key.isShared() || l.settles() {
		return p.roll.All()
	}
	return q.quorum | p.o.Own()
}

// isShared goes by the key's last use, so that it holds for a writer who pauses too.
func (k *key) isShared() bool { return k.used < k.sharedUntil }

// settles reports whether the batch is there to bring voters up to date.
func (l *lane) settles() bool {
	return slices.ContainsFunc(l.batch, func(w waiter) bool { return w.request.Mode == register.Settle })
}

func (p *Proposer) spared(l *lane) paxos.Mask { return p.roll.All() &^ l.asked }

// ask sends the lane's message.
func (p *Proposer) ask(l *lane, to paxos.Mask) {
	switch k := l.key; {
	case k.owed&to == 0:
	// Whoever lacks the last vote could not agree with the others.
	case l.sent.Kind != paxos.Vote:
		p.sendOwed(k)
	case l.sent.Round == k.heldRound:
		k.owed &^= to
	}
	l.asked |= to
	p.o.Send(to, &l.sent)
}

// askSpared sends the lane's message to those who have not had it.
func (p *Proposer) askSpared(l *lane) {
	if spared := p.spared(l); spared != 0 {
		p.stats.Widened++
		p.ask(l, spared)
	}
}

// awaitAnswers sets the alarm for a message that has been sent.
func (p *Proposer) awaitAnswers(l *lane) {
	if p.spared(l) != 0 {
		p.setAlarm(l, widen, quorumPatience+2*p.roundTrip)
	} else {
		p.setAlarm(l, resend, p.resendAfter(l))
	}
}

// noteQuorum takes the first quorum of answers to the lane's message.
func (p *Proposer) noteQuorum(l *lane) {
	if p.spared(l) == 0 {
		p.quickest.quorum = l.answered
	}
}

// noteDiscord is for a quorum that has answered without a decision.
func (p *Proposer) noteDiscord(l *lane) {
	p.quickest.askAllUntil = p.now + rivalMemory
	p.askSpared(l)
}

// updateSpared is for a vote that has just been chosen.
func (p *Proposer) updateSpared(l *lane) {
	if l.key.isShared() {
		p.askSpared(l)
	} else if spared := p.spared(l); spared != 0 {
		p.owe(l.key, spared)
	}
}
