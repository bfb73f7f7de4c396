package rmwpaxos

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

// lockRig is a DB in virtual time, and a second one whose requests can be disturbed.
type lockRig struct {
	healthy, shaky *DB
	fault          atomic.Pointer[func(ctx context.Context, r *register.Request, serve func())]
}

func (rig *lockRig) disturb(fault func(ctx context.Context, r *register.Request, serve func())) {
	rig.fault.Store(&fault)
}

func (rig *lockRig) heal() {
	rig.disturb(func(_ context.Context, _ *register.Request, serve func()) { serve() })
}

func withLockRig(t *testing.T, test func(*testing.T, context.Context, *lockRig)) {
	synctest.Test(t, func(t *testing.T) {
		engine, rig := registertest.New(), new(lockRig)
		rig.heal()
		rig.healthy = memoryDB(t, engine)
		rig.shaky = memoryDB(t, &faultyEngine{engine, func(ctx context.Context, r *register.Request, serve func()) {
			(*rig.fault.Load())(ctx, r, serve)
		}})
		test(t, t.Context(), rig)
	})
}

func unavailable(_ context.Context, r *register.Request, _ func()) { r.Err = register.ErrUnavailable }

func TestLockExcludesAndItsTokensRise(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		var holders atomic.Int32
		var highest atomic.Uint64
		var group sync.WaitGroup
		for range 5 {
			group.Go(func() {
				lock := succeeds(rig.healthy.Lock(ctx, "k", LockOptions{TTL: time.Second}))
				wantEqual(t, holders.Add(1), 1)
				wantEqual(t, highest.Swap(lock.Token()) < lock.Token(), true)
				time.Sleep(5 * time.Second)
				wantError(t, lock.Err(), nil)
				holders.Add(-1)
				wantError(t, lock.Unlock(ctx), nil)
				wantError(t, lock.Unlock(ctx), nil)
				wantError(t, lock.Err(), context.Canceled)
			})
		}
		group.Wait()
		wantEqual(t, storedValue(rig.healthy, "k").Kind, register.Absent)
	})
}

func TestTheContextBoundsOnlyTheWait(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		brief, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		lock := succeeds(rig.healthy.Lock(brief, "k", LockOptions{}))
		wantError(t, errorOf(rig.healthy.TryLock(ctx, "k", LockOptions{})), ErrLocked)
		wantError(t, errorOf(rig.healthy.Lock(brief, "k", LockOptions{})), context.DeadlineExceeded)
		time.Sleep(time.Minute)
		wantError(t, lock.Err(), nil)
		wantEqual(t, errorOf(rig.healthy.Lock(ctx, "j", LockOptions{TTL: 5})) != nil, true)
	})
}

func TestACutOffHolderKnowsBeforeTheLockPassesOn(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		// The lease starts at once, but the holder hears of it only later.
		rig.disturb(func(_ context.Context, _ *register.Request, serve func()) {
			serve()
			rig.disturb(func(ctx context.Context, r *register.Request, _ func()) {
				<-ctx.Done()
				r.Err = register.ErrUncertain
			})
			time.Sleep(4 * time.Second)
		})
		first := succeeds(rig.shaky.Lock(ctx, "k", LockOptions{}))
		second := succeeds(rig.healthy.Lock(ctx, "k", LockOptions{}))
		wantError(t, context.Cause(first.Context()), ErrLockLost)
		wantEqual(t, second.Token() > first.Token(), true)

		rig.heal()
		wantError(t, first.Unlock(ctx), ErrLockLost)
		wantError(t, second.Unlock(ctx), nil)
	})
}

func TestASlowRenewalCountsFromWhenItWasSent(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		first := succeeds(rig.shaky.Lock(ctx, "k", LockOptions{}))
		rig.disturb(func(_ context.Context, _ *register.Request, serve func()) {
			serve()
			rig.disturb(unavailable)
			time.Sleep(4 * time.Second)
		})
		succeeds(rig.healthy.Lock(ctx, "k", LockOptions{}))
		wantError(t, context.Cause(first.Context()), ErrLockLost)
	})
}

func TestALockOutlastsABriefOutage(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		lock := succeeds(rig.shaky.Lock(ctx, "k", LockOptions{}))
		rig.disturb(unavailable)
		time.Sleep(8 * time.Second)
		rig.heal()
		time.Sleep(time.Minute)
		wantError(t, lock.Unlock(ctx), nil)
	})
}

func TestDeletionAndCloseLoseTheLock(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		start := time.Now()
		held := func(key string) *Lock { return succeeds(rig.shaky.Lock(ctx, key, LockOptions{})) }
		unlocked, renewed, closed := held("a"), held("b"), held("c")
		succeeds(rig.healthy.Delete(ctx, "a"))
		wantError(t, unlocked.Unlock(ctx), ErrLockLost)
		succeeds(rig.healthy.Delete(ctx, "b"))
		<-renewed.Context().Done()
		wantError(t, renewed.Err(), ErrLockLost)
		wantError(t, rig.shaky.Close(), nil)
		<-closed.Context().Done()
		wantError(t, closed.Err(), ErrLockLost, ErrClosed)
		wantEqual(t, time.Since(start), defaultLockTTL/3)
	})
}

func TestUncertainLockRequestsCanBeRepeated(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		loseReplies := func(count int) {
			rig.disturb(func(_ context.Context, r *register.Request, serve func()) {
				serve()
				if r.Err, count = register.ErrUncertain, count-1; count == 0 {
					rig.heal()
				}
			})
		}
		loseReplies(1)
		lock := succeeds(rig.shaky.TryLock(ctx, "k", LockOptions{}))
		loseReplies(1)
		wantError(t, lock.Unlock(ctx), ErrUncertain)
		wantError(t, lock.Unlock(ctx), nil)

		loseReplies(acquireAttempts)
		wantError(t, errorOf(rig.shaky.Lock(ctx, "k", LockOptions{})), ErrUncertain)
		synctest.Wait()
		wantEqual(t, storedValue(rig.healthy, "k").Kind, register.Absent)
	})
}
