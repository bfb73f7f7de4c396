package rmwpaxos

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Forever is the time to live of a key that does not expire.
const Forever time.Duration = math.MaxInt64

// WriteExpiring is [DB.Write] for a value that is absent again once ttl has passed in the cluster's
// time. Here and in the other calls a ttl must be positive, and is rounded up to milliseconds.
func (db *DB) WriteExpiring(ctx context.Context, key string, value []byte, ttl time.Duration) error {
	if err := checkTTL(ttl); err != nil {
		return err
	}
	return db.write(ctx, key, value, lifetime(ttl))
}

// UpdateExpiring is [DB.Update], and in the same write gives the value a new time to live.
// If f returns an error or [ErrNoChange], the expiry stays as it is too.
func (db *DB) UpdateExpiring(ctx context.Context, key string, ttl time.Duration, f UpdateFunc) ([]byte, error) {
	if err := checkTTL(ttl); err != nil {
		return nil, err
	}
	return db.update(ctx, key, register.Update, lifetime(ttl), f)
}

// Expire gives key a new time to live, whatever it holds, and reports whether it existed.
func (db *DB) Expire(ctx context.Context, key string, ttl time.Duration) (existed bool, err error) {
	if err := checkTTL(ttl); err != nil {
		return false, err
	}
	_, err = db.do(ctx, key, register.Update, func(old register.Value, env register.Env) (register.Value, bool, error) {
		next := old
		existed, next.Deadline = old.Kind != register.Absent, lifetime(ttl).deadline(old, env)
		return next, existed && next.Deadline != old.Deadline, nil
	})
	return existed && err == nil, err
}

// TTL returns the time that key has left, which is zero only if it is absent, and [Forever] if it does not expire.
func (db *DB) TTL(ctx context.Context, key string) (time.Duration, error) {
	var left time.Duration
	_, err := db.do(ctx, key, register.Read, func(v register.Value, env register.Env) (register.Value, bool, error) {
		switch {
		case v.Kind == register.Absent:
			left = 0
		case v.Deadline == 0:
			left = Forever
		default:
			left = time.Duration(min(max(v.Deadline-env.Now, 1), Forever.Milliseconds())) * time.Millisecond
		}
		return v, false, nil
	})
	if err != nil {
		return 0, err
	}
	return left, nil
}

// checkTTL keeps a time that was left out or has run out from passing for "never" or for a deletion.
func checkTTL(ttl time.Duration) error {
	if ttl <= 0 {
		return fmt.Errorf("rmwpaxos: the time to live is %v; give a positive one, or Forever", ttl)
	}
	return nil
}

// lifetime is a time to live for a write to give, or keepExpiry.
type lifetime time.Duration

const keepExpiry lifetime = 0

func (l lifetime) deadline(old register.Value, env register.Env) int64 {
	switch l {
	case keepExpiry:
		return old.Deadline
	case lifetime(Forever):
		return 0
	}
	return env.Now + time.Duration(l-1).Milliseconds() + 1
}
