package proposer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// maxBatch bounds the requests in one proposal, and so the time that the loop spends on one key.
const maxBatch = 1024

var (
	errNoCluster  = fmt.Errorf("%w: this replica has not joined a cluster yet", register.ErrUnavailable)
	errNoQuorum   = fmt.Errorf("%w: no quorum of replicas answered in time", register.ErrUnavailable)
	errUnanswered = fmt.Errorf("%w: the write was sent, but no quorum confirmed it in time; it may still apply", register.ErrUncertain)
)

// admit moves queued requests into the batch. Only replies to messages sent from now on may answer them.
func (p *Proposer) admit(l *lane) {
	k := l.key
	count := min(len(k.queue), p.o.Limits.Batch-len(l.batch))
	if count > 0 && !p.paused {
		l.batch = append(l.batch, k.queue[:count]...)
		k.queue = slices.Delete(k.queue, 0, count)
		l.votedSinceAdmit = false
	}
}

func (l *lane) onlyReads() bool {
	return !slices.ContainsFunc(l.batch, func(w waiter) bool { return w.request.Mode != register.Read })
}

func (l *lane) awaitsVote(w *waiter) bool {
	return w.request.Mode == register.Settle && !l.votedSinceAdmit
}

// evaluate runs the batch on the key's held state, and reports whether a proposal is needed.
func (p *Proposer) evaluate(l *lane) bool {
	k := l.key
	limit := p.config.MaxValue
	if paxos.IsConfigKey(k.name) {
		limit = paxos.MaxConfig - paxos.EnvelopeRoom
	}
	env := register.Env{Time: p.wall, Version: k.held.Version, Revision: Revision(&k.held), Next: p.nextVersion(k), Epoch: p.config.Epoch}
	p.batch.Begin(k.held.Value, env, limit)
	if l.refused != 0 {
		p.batch.Confine(l.roomLeft())
	}
	p.apply(l.batch)
	l.mustPropose = p.batch.Changed() || slices.ContainsFunc(l.batch, func(w waiter) bool { return l.awaitsVote(&w) })
	return l.mustPropose
}

func (p *Proposer) apply(waiters []waiter) {
	for _, w := range waiters {
		p.batch.Apply(w.request)
	}
}

func (p *Proposer) nextVersion(k *key) uint64 {
	if k.heldRound.N == 0 {
		// lastRound has seen a quorum's floors, which are no lower than the versions that freed slots had.
		return p.lastRound + 1
	}
	return max(k.held.Version, p.config.Floor) + 1
}

// finish ends the batch with the results of its last run.
func (p *Proposer) finish(l *lane) {
	l.attempt.live = false
	l.batch = p.end(l.batch, func(w *waiter) bool {
		switch {
		case l.awaitsVote(w):
			return false
		case !w.request.Wrote:
			p.stats.Reads++
		case l.trips == 1:
			p.stats.FastWrites++
		default:
			p.stats.SlowWrites++
		}
		return true
	})
	if len(l.batch) > 0 {
		p.retry(l)
	} else {
		p.tidy(l)
	}
}

// abandon ends some of a key's requests before they have a result.
func (p *Proposer) abandon(k *key, which func(*waiter) bool) {
	l := k.lane
	fail := func(w *waiter) bool {
		if !which(w) {
			return false
		}
		switch {
		case l != nil && l.attempt.live && w.request.Wrote:
			w.request.Err = errUnanswered
		case p.config.Epoch == 0:
			w.request.Err = errNoCluster
		case l != nil && l.refused != 0:
			w.request.Err = register.ErrNoRoom
		case l != nil && (l.full != 0 || l.slots == crowdedOut):
			w.request.Err = register.ErrFull
		default:
			w.request.Err = errNoQuorum
		}
		return true
	}
	k.queue = p.end(k.queue, fail)
	if l == nil {
		if len(k.queue) == 0 {
			p.keys.rest(k)
		}
		return
	}
	if l.batch = p.end(l.batch, fail); len(l.batch) == 0 && l.state != reaping {
		p.release(l)
	}
}

// end reports the waiters for which ended returns true, and returns the rest.
func (p *Proposer) end(waiters []waiter, ended func(*waiter) bool) []waiter {
	kept := 0
	for i := range waiters {
		if w := &waiters[i]; ended(w) {
			p.report(w)
		} else {
			waiters[kept] = *w
			kept++
		}
	}
	clear(waiters[kept:])
	return waiters[:kept]
}

func (p *Proposer) report(w *waiter) {
	switch err := w.request.Err; {
	case err == nil:
	case errors.Is(err, register.ErrUncertain):
		p.stats.Uncertain++
	case w.inDoubt:
		w.request.Err = errForgotten
		p.stats.Uncertain++
	case errors.Is(err, register.ErrUnavailable):
		p.stats.Unavailable++
	case errors.Is(err, register.ErrFull):
		p.stats.Full++
	}
	p.pending--
	p.o.Done(w.request)
}
