package rmwpaxos

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

// timedDB returns a DB whose clock moves only when pass is called.
func timedDB(t *testing.T) (db *DB, pass func(time.Duration)) {
	engine, now := registertest.New(), time.Unix(1_800_000_000, 0)
	engine.Now = func() time.Time { return now }
	return memoryDB(t, engine), func(d time.Duration) { now = now.Add(d) }
}

func TestAValueLastsItsTimeAndNoLess(t *testing.T) {
	db, pass := timedDB(t)
	ctx, value := t.Context(), []byte("v")
	wantError(t, db.WriteExpiring(ctx, "k", value, time.Second+time.Nanosecond), nil)
	wantEqual(t, succeeds(db.TTL(ctx, "k")), 1001*time.Millisecond)
	pass(1001 * time.Millisecond)
	wantRead(t, db, "k", value)
	wantEqual(t, succeeds(db.TTL(ctx, "k")), time.Millisecond)
	pass(time.Millisecond)
	wantRead(t, db, "k", nil)
	wantEqual(t, succeeds(db.TTL(ctx, "k")), 0)

	wantError(t, db.WriteExpiring(ctx, "k", value, Forever-1), nil)
	wantEqual(t, succeeds(db.TTL(ctx, "k")), Forever.Truncate(time.Millisecond))
	wantError(t, db.WriteExpiring(ctx, "k", value, Forever), nil)
	wantEqual(t, succeeds(db.TTL(ctx, "k")), Forever)
	wantError(t, db.WriteExpiring(ctx, "k", nil, time.Hour), nil)
	wantRead(t, db, "k", nil)
}

func TestUpdateExpiringRenewsOnlyWhenItWrites(t *testing.T) {
	db, pass := timedDB(t)
	ctx, refused := t.Context(), errors.New("refused")
	succeeds(db.UpdateExpiring(ctx, "k", time.Minute, func([]byte) ([]byte, error) { return []byte("v"), nil }))
	pass(time.Second)
	succeeds(db.UpdateExpiring(ctx, "k", time.Hour, func([]byte) ([]byte, error) { return nil, ErrNoChange }))
	wantError(t, errorOf(db.UpdateExpiring(ctx, "k", time.Hour, func(old []byte) ([]byte, error) { return old, refused })), refused)
	wantEqual(t, succeeds(db.TTL(ctx, "k")), 59*time.Second)
	succeeds(db.UpdateExpiring(ctx, "k", time.Hour, keep))
	wantEqual(t, succeeds(db.TTL(ctx, "k")), time.Hour)
}

func TestExpireKeepsAValueOfAnyType(t *testing.T) {
	db, pass := timedDB(t)
	ctx, set := t.Context(), db.Set("s")
	wantEqual(t, succeeds(db.Expire(ctx, "s", time.Second)), false)
	succeeds(set.Add(ctx, "a"))
	for _, ttl := range []time.Duration{time.Hour, Forever, Forever, time.Second} {
		wantEqual(t, succeeds(db.Expire(ctx, "s", ttl)), true)
		wantEqual(t, succeeds(db.TTL(ctx, "s")), ttl)
		wantEqual(t, succeeds(set.Contains(ctx, "a")), true)
	}
	pass(2 * time.Second)
	wantEqual(t, succeeds(db.Expire(ctx, "s", time.Hour)), false)
	wantEqual(t, succeeds(set.Contains(ctx, "a")), false)
}

func TestATimeToLiveMustBePositive(t *testing.T) {
	db, _ := timedDB(t)
	ctx := t.Context()
	wantError(t, db.WriteExpiring(ctx, "k", []byte("v"), time.Minute), nil)
	for _, ttl := range []time.Duration{0, -time.Second} {
		for _, err := range []error{db.WriteExpiring(ctx, "k", nil, ttl), errorOf(db.UpdateExpiring(ctx, "k", ttl, keep)), errorOf(db.Expire(ctx, "k", ttl))} {
			wantEqual(t, err != nil, true)
		}
	}
	wantEqual(t, succeeds(db.TTL(ctx, "k")), time.Minute)
}

func TestAFailedExpireShowsNoResult(t *testing.T) {
	db := memoryDB(t, &faultyEngine{registertest.New(), func(_ context.Context, r *register.Request, serve func()) {
		serve()
		r.Err = register.ErrUncertain
	}})
	plant(db, "k", register.Value{Kind: register.String})
	existed, err := db.Expire(t.Context(), "k", time.Hour)
	left, ttlErr := db.TTL(t.Context(), "k")
	wantEqual(t, existed || left != 0 || err == nil || ttlErr == nil, false)
}
