package rmwpaxos

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	defaultLockTTL = 10 * time.Second
	minLockTTL     = 10 * time.Millisecond
	// renewPause is the longest pause after a renewal that failed.
	renewPause = 100 * time.Millisecond
)

var (
	errLocked   = fmt.Errorf("rmwpaxos: %w", ErrLocked)
	errNotALock = fmt.Errorf("rmwpaxos: %w: not a lock", ErrWrongType)
	errLapsed   = fmt.Errorf("rmwpaxos: %w: the cluster did not confirm it within its TTL", ErrLockLost)
	errOusted   = fmt.Errorf("rmwpaxos: %w: its key has expired, or was changed by someone else", ErrLockLost)
	errOrphaned = fmt.Errorf("rmwpaxos: %w: %w", ErrLockLost, ErrClosed)
)

// LockOptions adjusts a [Lock]. The zero value is ready to use.
type LockOptions struct {
	// TTL is how long the lock outlives a holder that has stopped renewing it.
	// The default is 10 s, and the least is 10 ms.
	TTL time.Duration
}

// Lock is one tenure of a lock, shared with the RMW. lock commands. It renews
// itself after each third of its TTL until [Lock.Unlock], and is safe for
// concurrent use.
//
// A holder can be paused, and most voters' clocks can be wrong, for longer than
// any TTL. So where two holders at once would do harm, send [Lock.Token] with
// every write, and have the receiver refuse a token below the highest it has seen.
type Lock struct {
	db    *DB
	key   string
	owner []byte
	ttl   time.Duration
	token uint64
	// attempted is set once an acquisition has sent a request.
	attempted bool

	held context.Context
	end  context.CancelCauseFunc
	// stopKeeping undoes startKeeping.
	stopKeeping func()

	mu sync.Mutex
	// trustedUntil is on the monotonic clock.
	trustedUntil time.Time

	unlocking sync.Mutex
	// releaseSent is set once a release may have been applied.
	releaseSent bool
}

// trustLimit is how long a lease that is requested from now on can be relied
// on. The cluster starts counting later; the last tenth allows for its clocks.
func (l *Lock) trustLimit() time.Time { return time.Now().Add(l.ttl - l.ttl/10) }

// untilRenewal is how long it is until a third of the TTL has passed since the last good request was sent.
func (l *Lock) untilRenewal() time.Duration {
	return time.Until(l.trustedUntil) - (l.ttl - l.ttl/10 - l.ttl/3)
}

// startKeeping starts no goroutine before the first renewal, since most tenures are over by then.
func (l *Lock) startKeeping() {
	ignoreClose := context.AfterFunc(l.db.life, func() { l.end(errOrphaned) })
	first := time.AfterFunc(l.untilRenewal(), func() {
		defer ignoreClose()
		l.keep()
	})
	l.stopKeeping = func() {
		first.Stop()
		ignoreClose()
	}
}

// keep renews the lease until the tenure ends.
func (l *Lock) keep() {
	// The alarm is on a goroutine of its own, since a renewal can outlast the lease.
	alarm := time.AfterFunc(time.Until(l.trustedUntil), func() { _ = l.Err() })
	defer alarm.Stop()
	for pause := time.Duration(0); sleep(l.held, pause); {
		until := l.trustLimit()
		switch err := l.renew(); {
		case errors.Is(err, errOusted):
			l.end(err)
		case err != nil:
			pause = min(l.ttl/10, renewPause)
		case l.Err() == nil:
			l.mu.Lock()
			l.trustedUntil = until
			l.mu.Unlock()
			alarm.Reset(time.Until(until))
			pause = l.untilRenewal()
		}
	}
}

func (l *Lock) renew() error {
	_, err := l.db.do(l.held, l.key, register.UpdateAtLeastOnce, func(old register.Value, env register.Env) (register.Value, bool, error) {
		next, token, outcome := lease.Extend(old, env, l.owner, l.ttl.Milliseconds())
		if outcome != lease.Done || token != l.token {
			return old, false, errOusted
		}
		return next, true, nil
	})
	return err
}

func (l *Lock) release(ctx context.Context) (released bool, err error) {
	return l.db.do(ctx, l.key, register.Update, func(old register.Value, _ register.Env) (register.Value, bool, error) {
		return register.Value{}, lease.Release(old, l.owner) == lease.Done, nil
	})
}

// Token is the fencing token. It is above that of every earlier holder of this
// key, through expiry, deletion and restarts.
func (l *Lock) Token() uint64 { return l.token }

// Context ends when the lock is lost or unlocked. [context.Cause] then returns what [Lock.Err] does.
func (l *Lock) Context() context.Context { return l.held }

// Err is nil while the lock is held. It matches [ErrLockLost] once a renewal has
// been refused, the DB is closed, or nine tenths of the TTL have passed on this
// machine's monotonic clock since the last confirmed request was sent. After
// [Lock.Unlock] it is [context.Canceled], unless the lock was lost first. A lost
// lock stays lost.
//
// Err reads the clock, so just after a pause it knows before [Lock.Context] does.
func (l *Lock) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.db.life.Err() != nil {
		l.end(errOrphaned)
	} else if time.Until(l.trustedUntil) <= 0 {
		l.end(errLapsed)
	}
	return context.Cause(l.held)
}

// Unlock stops the renewals and frees the lock, but never another holder's. It
// returns [ErrLockLost] if the lock was lost before. After any other error the
// lock is free within its TTL, or sooner if Unlock is repeated.
func (l *Lock) Unlock(ctx context.Context) error {
	l.unlocking.Lock()
	defer l.unlocking.Unlock()
	lost := l.Err()
	l.end(context.Canceled)
	l.stopKeeping()
	released, err := l.release(ctx)
	l.releaseSent = l.releaseSent || released || errors.Is(err, ErrUncertain)
	switch {
	case errors.Is(lost, ErrLockLost):
		return lost
	case err == nil && !l.releaseSent:
		return errOusted
	}
	return err
}

// sleep reports whether ctx outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	timer := time.NewTimer(pause)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}
