package rmwpaxos

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// acquireAttempts bounds the repeats of an acquisition that was uncertain or too slow.
	acquireAttempts = 3
	// withdrawTime is how long a call that has failed waits for its traces to be removed.
	withdrawTime = 50 * time.Millisecond
)

// Lock waits until it holds the lock in key, or ctx ends, or the cluster fails
// to answer. ctx bounds only the wait. The lock is not reentrant.
//
// Waiters are served in the order of their arrival, and do not poll. One that
// dies delays the rest by at most 3 s, and one that is silent for that long loses its place.
func (db *DB) Lock(ctx context.Context, key string, options LockOptions) (*Lock, error) {
	return db.lock(ctx, key, rand.Text(), options, (*Lock).acquireInTurn)
}

// TryLock is [DB.Lock] without the wait: it returns [ErrLocked] if there is another holder, or a waiter.
// Callers that try again within half a second share one place among the waiters.
func (db *DB) TryLock(ctx context.Context, key string, options LockOptions) (*Lock, error) {
	return db.lock(ctx, key, rand.Text(), options, (*Lock).acquireNow)
}

// acquisition sets a lock's token and trustedUntil. If it fails and may have left its
// owner in the key, it returns a channel that is ready once it can write no more.
type acquisition func(*Lock, context.Context) (settled <-chan struct{}, err error)

func (db *DB) lock(ctx context.Context, key, owner string, options LockOptions, acquire acquisition) (*Lock, error) {
	ttl := cmp.Or(options.TTL, defaultLockTTL).Truncate(time.Millisecond)
	if ttl < minLockTTL {
		return nil, fmt.Errorf("rmwpaxos: LockOptions.TTL is %v; use at least %v, or zero for %v", options.TTL, minLockTTL, defaultLockTTL)
	}
	l := &Lock{db: db, key: key, owner: []byte(owner), ttl: ttl}
	// doubt is why the key may name this owner as its holder although the caller holds nothing.
	var doubt, err error
	var settled <-chan struct{}
	for range acquireAttempts {
		var last <-chan struct{}
		if last, err = acquire(l, ctx); err == nil && time.Until(l.trustedUntil) > 0 {
			l.held, l.end = context.WithCancelCause(context.Background())
			l.startKeeping()
			return l, nil
		}
		if err == nil {
			last, err = closedChannel(), errLapsed
		}
		if settled = cmp.Or(last, settled); !errors.Is(err, ErrUncertain) && !errors.Is(err, errLapsed) {
			break
		}
		doubt = err
	}
	if settled != nil {
		l.withdraw(settled)
	}
	switch {
	case doubt == nil || errors.Is(err, ErrLocked):
		return nil, err
	case ctx.Err() != nil && !errors.Is(doubt, ctx.Err()):
		return nil, fmt.Errorf("%w: %w", doubt, ctx.Err())
	}
	return nil, doubt
}

func closedChannel() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}

func lockError(outcome lease.Outcome) error {
	switch outcome {
	case lease.Taken:
		return errLocked
	case lease.NotALock:
		return errNotALock
	}
	return nil
}

func (l *Lock) acquireNow(ctx context.Context) (settled <-chan struct{}, err error) {
	l.trustedUntil = l.trustLimit()
	var outcome lease.Outcome
	_, err = l.db.do(ctx, l.key, register.Update, func(old register.Value, env register.Env) (next register.Value, write bool, _ error) {
		next, write, l.token, outcome = lease.Try(nil, old, env, l.owner, l.ttl.Milliseconds())
		return next, write, nil
	})
	if err == nil {
		return nil, lockError(outcome)
	}
	if errors.Is(err, ErrUncertain) {
		settled = closedChannel()
	}
	return settled, err
}

func (l *Lock) acquireInTurn(ctx context.Context) (settled <-chan struct{}, err error) {
	if err := l.db.admit(ctx); err != nil {
		return nil, err
	}
	waiter, until := &contender{Waiter: lease.Waiter{Owner: l.owner, TTL: l.ttl.Milliseconds()}}, l.trustLimit()
	// A plain request is much cheaper than a wait, and enough for a free lock. It would give up an earlier attempt's place.
	if !l.attempted && !l.db.locksContended.Load() {
		l.attempted = true
		if err := waiter.tryOnce(ctx, l); err != nil {
			return l.failed(err, false)
		}
		if waiter.Outcome != lease.Taken {
			l.token, l.trustedUntil = waiter.Token, until
			return nil, lockError(waiter.Outcome)
		}
		until = l.trustLimit()
	}
	l.attempted = true
	w := newWait(l.key, register.UpdateAtLeastOnce, waiter)
	if !l.db.await(ctx, w) {
		return w.ended, fmt.Errorf("%w: %w", waiter.abandon(), ctx.Err())
	}
	if l.db.locksContended.Store(w.Parked); w.Err != nil {
		return l.failed(w.Err, w.Parked)
	}
	l.token, l.trustedUntil = waiter.Token, until.Add(w.Asked)
	return nil, lockError(waiter.Outcome)
}

// failed is the result of an acquisition whose last request has ended with an error.
func (l *Lock) failed(cause error, queued bool) (settled <-chan struct{}, err error) {
	if queued || errors.Is(cause, ErrUncertain) {
		settled = closedChannel()
	}
	if l.db.life.Err() != nil {
		return settled, fmt.Errorf("rmwpaxos: %w: %w", ErrClosed, cause)
	}
	return settled, fmt.Errorf("rmwpaxos: %w", cause)
}

// contender is a waiter that its caller can leave behind while a request is in flight.
type contender struct {
	lease.Waiter
	mu             sync.Mutex
	abandoned, ran bool
}

func (c *contender) Step(old register.Value, env register.Env) (next register.Value, write, over bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.abandoned {
		return old, false, true
	}
	c.ran = true
	return c.Waiter.Step(old, env)
}

// tryOnce takes the lock if it is free, and no place otherwise.
func (c *contender) tryOnce(ctx context.Context, l *Lock) error {
	request := &register.Request{Key: []byte(l.key), Mode: register.UpdateAtLeastOnce}
	request.Op = register.OpFunc(func(old register.Value, env register.Env) (register.Value, bool) {
		next, write, _ := c.Step(old, env)
		return next, write
	})
	c.Plan = lease.LastTry
	l.db.engine.Do(ctx, []*register.Request{request})
	c.Plan = lease.Stay
	return request.Err
}

// abandon keeps it from taking the lock from now on, and returns why it does not have it.
func (c *contender) abandon() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch c.abandoned = true; {
	case !c.ran:
		return fmt.Errorf("rmwpaxos: %w: no quorum had answered", ErrUnavailable)
	case c.Outcome == lease.Done:
		return fmt.Errorf("rmwpaxos: %w: the lock may have been granted, and is given back", ErrUncertain)
	}
	return lockError(c.Outcome)
}

// withdraw gives up the owner's place, or the lock if it has got that unawares. This
// spares the next holder a wait. If it fails, either runs out by itself.
func (l *Lock) withdraw(settled <-chan struct{}) {
	withdrawn, done := context.WithTimeout(context.Background(), withdrawTime)
	go func() {
		defer done()
		<-settled
		leaver := lease.Waiter{Owner: l.owner, Plan: lease.Leave}
		_, _ = l.db.do(l.db.life, l.key, register.UpdateAtLeastOnce, func(old register.Value, env register.Env) (register.Value, bool, error) {
			if lease.Release(old, l.owner) == lease.Done {
				return register.Value{}, true, nil
			}
			next, write, _ := leaver.Step(old, env)
			return next, write, nil
		})
	}()
	<-withdrawn.Done()
}
