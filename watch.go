package rmwpaxos

import (
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/prefix"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// A watcher that cannot read tries again after a pause that doubles between these bounds.
const firstWatchPause, lastWatchPause = 20 * time.Millisecond, time.Second

// Change is a state of a key, as a watcher gets it.
type Change struct {
	Key string
	// Value is nil if the key is absent: never written, deleted or expired. It is
	// empty if the key holds a collection, such as a set, which has calls of its own.
	Value []byte
	// Version rises with each write of the key, across deletions too. It is zero if the key is absent.
	Version uint64
}

func newChange(key string, v register.Value, version uint64) Change {
	if v.Kind != register.String {
		v.Data = nil
	}
	return Change{Key: key, Value: copyOut(v), Version: version}
}

// Watch yields the state of key, and then its changes, deletion and expiry included.
//
// It yields only states that the cluster has chosen, in their order, and always the
// newest in the end. There is no log, so it skips those that come and go between two
// of its reads, or while the loop's body runs. It outlasts the death of replicas and
// changes of the members, and is silent while there is no quorum.
//
// An error ends the sequence: that of ctx, [ErrClosed], or one that no retry can mend.
func (db *DB) Watch(ctx context.Context, key string) iter.Seq2[Change, error] {
	return follow(ctx, db, key,
		func(_ register.Value, env register.Env) uint64 { return env.Token() },
		func(v register.Value, env register.Env) (Change, error) { return newChange(key, v, env.Version), nil })
}

// WatchPrefix is [DB.Watch] for all keys that start with keyPrefix. It first yields those that
// exist. Each key's states come in order; those of different keys in any order.
//
// It lists all of the cluster's keys at the start, and again after it may have missed a change.
// It remembers the name of each key that it has yielded, until it yields that key's absence.
func (db *DB) WatchPrefix(ctx context.Context, keyPrefix string) iter.Seq2[Change, error] {
	return func(yield func(Change, error) bool) {
		err := register.CheckKey([]byte(keyPrefix))
		if err == nil {
			err = db.engine.(follower).Follow(ctx, keyPrefix, func(c prefix.Change) bool {
				return yield(newChange(c.Key, c.Value, c.Version), nil)
			})
		}
		if err != nil {
			yield(Change{}, db.watchError(ctx, err))
		}
	}
}

// follower is an engine that can watch a prefix.
type follower interface {
	Follow(ctx context.Context, keyPrefix string, yield func(prefix.Change) bool) error
}

func (db *DB) watchError(ctx context.Context, err error) error {
	switch {
	case db.life.Err() != nil:
		err = ErrClosed
	case ctx.Err() != nil:
		err = ctx.Err()
	}
	return fmt.Errorf("rmwpaxos: %w", err)
}

// watcher waits until a key's token, which is never zero, is not the last one that was yielded.
type watcher[T any] struct {
	token func(register.Value, register.Env) uint64
	view  func(register.Value, register.Env) (T, error)

	last, current uint64
	state         T
	err           error
}

func (w *watcher[T]) Step(old register.Value, env register.Env) (_ register.Value, write, over bool) {
	if w.current = w.token(old, env); w.current != w.last {
		w.state, w.err = w.view(old, env)
	}
	return old, false, w.current != w.last
}

func (w *watcher[T]) Due(v register.Value, env register.Env) int64 {
	if w.token(v, env) != w.last {
		return register.AtOnce
	}
	return v.Expiry()
}

// follow yields the view of each state of key that has another token than the one before.
func follow[T any](
	ctx context.Context, db *DB, key string, token func(register.Value, register.Env) uint64, view func(register.Value, register.Env) (T, error),
) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		watcher := &watcher[T]{token: token, view: view}
		for w, pause := newWait(key, register.Read, watcher), firstWatchPause; ; {
			switch {
			case ctx.Err() != nil || db.life.Err() != nil || !db.await(ctx, w):
				yield(none, db.watchError(ctx, nil))
				return
			case register.Transient(w.Err):
				sleep(ctx, pause)
				pause = min(2*pause, lastWatchPause)
			case w.Err != nil:
				yield(none, db.watchError(ctx, w.Err))
				return
			default:
				state := watcher.state
				watcher.last, watcher.state, pause = watcher.current, none, firstWatchPause
				if !yield(state, watcher.err) || watcher.err != nil {
					return
				}
			}
		}
	}
}

// wait is a register.Wait that sends on a channel each time that it ends.
type wait struct {
	register.Wait
	ended chan struct{}
}

func newWait(key string, mode register.Mode, waiter register.Waiter) *wait {
	ended := make(chan struct{}, 1)
	return &wait{register.Wait{Key: []byte(key), Mode: mode, Waiter: waiter, Done: func() { ended <- struct{}{} }}, ended}
}

// await reports whether the wait ended before ctx. If not, it stays the engine's until it has ended.
func (db *DB) await(ctx context.Context, w *wait) bool {
	db.engine.Begin(&w.Wait)
	select {
	case <-w.ended:
		return true
	case <-ctx.Done():
		db.engine.End(&w.Wait)
		return false
	}
}
