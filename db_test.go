package rmwpaxos

import (
	"context"
	"errors"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

// faultyEngine passes each request to around, which may serve it, fail it, or both.
type faultyEngine struct {
	*registertest.Engine
	around func(ctx context.Context, r *register.Request, serve func())
}

func (e *faultyEngine) Do(ctx context.Context, requests []*register.Request) {
	e.around(ctx, requests[0], func() { e.Engine.Do(ctx, requests) })
}

func (e *faultyEngine) Begin(w *register.Wait) { e.BeginThrough(e.Do, w) }

func memoryDB(t testing.TB, engine register.Engine) *DB {
	db := newDB(engine, func() error { return nil })
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// plant stores what only a Redis client could.
func plant(db *DB, key string, v register.Value) {
	op := register.OpFunc(func(register.Value, register.Env) (register.Value, bool) { return v, true })
	db.engine.Do(context.Background(), []*register.Request{{Key: []byte(key), Op: op}})
}

func storedValue(db *DB, key string) (v register.Value) {
	op := register.OpFunc(func(old register.Value, _ register.Env) (register.Value, bool) {
		v = register.Value{Kind: old.Kind, Deadline: old.Deadline, Data: copyOut(old)}
		return old, false
	})
	db.engine.Do(context.Background(), []*register.Request{{Key: []byte(key), Op: op}})
	return v
}

// succeeds returns a call's result, and panics if the call failed.
func succeeds[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

func errorOf[T any](_ T, err error) error { return err }

func wantError(t *testing.T, got error, wants ...error) {
	t.Helper()
	for _, want := range wants {
		if !errors.Is(got, want) {
			t.Errorf("got the error %v, want %v", got, want)
		}
	}
}

func wantEqual[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCloseHappensOnceAndRefusesLaterCalls(t *testing.T) {
	failure, closes := errors.New("sync failed"), 0
	db := newDB(registertest.New(), func() error {
		closes++
		return failure
	})
	wantError(t, db.Close(), failure)
	wantError(t, db.Close(), failure)
	wantEqual(t, closes, 1)
	wantError(t, errorOf(db.Counter("k").Add(t.Context(), 1)), ErrClosed)
}

func TestAnEndedContextAppliesNothing(t *testing.T) {
	db := memoryDB(t, registertest.New())
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	wantError(t, db.Write(ctx, "k", []byte("v")), ErrUnavailable, context.Canceled)
	wantEqual(t, storedValue(db, "k").Kind, register.Absent)
}

func TestAFailedRequestShowsNoResult(t *testing.T) {
	var mode register.Mode
	db := memoryDB(t, &faultyEngine{registertest.New(), func(_ context.Context, r *register.Request, serve func()) {
		serve()
		mode, r.Err = r.Mode, register.ErrUncertain
	}})
	ctx, one := t.Context(), []byte("1")
	check := func(err error, shown bool, wantMode register.Mode) {
		t.Helper()
		wantError(t, err, ErrUncertain)
		wantEqual(t, shown, false)
		wantEqual(t, mode, wantMode)
	}
	value, wrote, err := db.WriteOnce(ctx, "k", one)
	check(err, value != nil || wrote, register.Update)
	value, err = db.Read(ctx, "k")
	check(err, value != nil, register.Read)
	value, err = db.Update(ctx, "k", func([]byte) ([]byte, error) { panic("on a value that no quorum confirmed") })
	check(err, value != nil, register.Update)
	value, err = db.UpdateAtLeastOnce(ctx, "k", func([]byte) ([]byte, error) { return one, nil })
	check(err, value != nil, register.UpdateAtLeastOnce)
	swapped, err := db.CompareAndSwap(ctx, "k", one, one)
	check(err, swapped, register.Update)
	sum, err := db.Counter("k").Add(ctx, 1)
	check(err, sum != 0, register.Update)
	added, err := db.Set("s").Add(ctx, "a")
	check(err, added != 0, register.Update)
}
