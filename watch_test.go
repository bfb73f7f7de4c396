package rmwpaxos

import (
	"context"
	"iter"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

func pull[T any](t *testing.T, states iter.Seq2[T, error]) func() (T, error) {
	next, stop := iter.Pull2(states)
	t.Cleanup(stop)
	return func() (T, error) {
		state, err, _ := next()
		return state, err
	}
}

func TestAWatcherSkipsToTheNewestAndOutlastsAnOutage(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		ctx, cancel := context.WithCancel(ctx)
		next := pull(t, rig.shaky.Watch(ctx, "k"))
		wantEqual(t, succeeds(next()).Value == nil, true)
		for _, value := range []string{"1", "2", ""} {
			wantError(t, rig.healthy.Write(ctx, "k", []byte(value)), nil)
		}
		empty := succeeds(next())
		wantEqual(t, empty.Value != nil && len(empty.Value) == 0 && empty.Key == "k", true)

		rig.disturb(unavailable)
		time.AfterFunc(time.Minute, rig.heal)
		deadline := time.Now().Add(time.Hour)
		plant(rig.healthy, "k", register.Value{Kind: register.String, Data: []byte("brief"), Deadline: deadline.UnixMilli()})
		brief := succeeds(next())
		wantEqual(t, string(brief.Value), "brief")
		wantEqual(t, brief.Version > empty.Version, true)
		wantEqual(t, succeeds(next()).Version, 0)
		wantEqual(t, time.Since(deadline), time.Millisecond)

		succeeds(rig.healthy.Set("k").Add(ctx, "member"))
		wantEqual(t, string(succeeds(next()).Value), "")
		time.AfterFunc(time.Minute, cancel)
		wantError(t, errorOf(next()), context.Canceled)
		wantError(t, errorOf(pull(t, rig.healthy.Watch(t.Context(), strings.Repeat("k", 257)))()), ErrTooLarge)
	})
}

func TestWaitersAreServedInTurn(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		holder := succeeds(rig.healthy.Lock(ctx, "k", LockOptions{}))
		var group sync.WaitGroup
		served := 0
		for i := range 10 {
			group.Go(func() {
				// The wait is far longer than the lease, which must count from its end.
				lock := succeeds(rig.healthy.Lock(ctx, "k", LockOptions{TTL: time.Second}))
				wantEqual(t, served, i)
				served++
				wantError(t, lock.Unlock(ctx), nil)
			})
			synctest.Wait()
			impatient, cancel := context.WithTimeout(ctx, time.Minute)
			wantError(t, errorOf(rig.healthy.Lock(impatient, "k", LockOptions{})), ErrLocked, context.DeadlineExceeded)
			cancel()
		}
		released := time.Now()
		wantError(t, holder.Unlock(ctx), nil)
		group.Wait()
		wantEqual(t, time.Since(released), 0)
	})
}

func TestADeadWaiterDelaysTheNextOnlyByItsPlace(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		holder := succeeds(rig.healthy.Lock(ctx, "k", LockOptions{}))
		go func() { wantError(t, errorOf(rig.shaky.Lock(ctx, "k", LockOptions{TTL: time.Hour})), ErrUnavailable) }()
		synctest.Wait()
		rig.disturb(unavailable)
		died := time.Now()
		wantError(t, holder.Unlock(ctx), nil)
		wantError(t, errorOf(rig.healthy.TryLock(ctx, "k", LockOptions{})), ErrLocked)
		succeeds(rig.healthy.Lock(ctx, "k", LockOptions{}))
		wantEqual(t, time.Since(died), lease.PlaceLife+time.Millisecond)
	})
}

func TestObserversSeeEachLeaderOnce(t *testing.T) {
	withLockRig(t, func(t *testing.T, ctx context.Context, rig *lockRig) {
		election := rig.healthy.Election("k")
		next := pull(t, election.Observe(ctx))
		wantEqual(t, succeeds(next()), Leader{})
		first := succeeds(rig.shaky.Election("k").Campaign(ctx, "a#1", LockOptions{}))
		wantEqual(t, succeeds(next()), Leader{"a#1", first.Token()})
		terms := make(chan *Term)
		go func() { terms <- succeeds(election.Campaign(ctx, "b", LockOptions{})) }()

		cutOff := time.Now().Add(time.Minute)
		time.AfterFunc(time.Minute, func() { rig.disturb(unavailable) })
		leader := succeeds(next())
		if leader == (Leader{}) {
			leader = succeeds(next())
		}
		second := <-terms
		wantEqual(t, time.Now().After(cutOff), true)
		wantError(t, context.Cause(first.Context()), ErrLockLost)
		wantEqual(t, leader, Leader{"b", second.Token()})
		wantEqual(t, succeeds(election.Leader(ctx)), leader)
		wantEqual(t, second.Token() > first.Token(), true)

		wantError(t, second.Resign(ctx), nil)
		wantError(t, second.Err(), context.Canceled)
		wantEqual(t, succeeds(next()), Leader{})
		wantError(t, rig.healthy.Write(ctx, "k", []byte("text")), nil)
		wantError(t, errorOf(next()), ErrWrongType)
	})
}
