package rmwpaxos

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

func wantRead(t *testing.T, db *DB, key string, want []byte) {
	t.Helper()
	wantEqual(t, fmt.Sprintf("%#v", succeeds(db.Read(t.Context(), key))), fmt.Sprintf("%#v", want))
}

func keep(old []byte) ([]byte, error) { return old, nil }

func TestAbsentAndEmptyDiffer(t *testing.T) {
	db, ctx, empty := memoryDB(t, registertest.New()), t.Context(), []byte{}
	wantEqual(t, succeeds(db.Update(ctx, "k", keep)) == nil, true)
	wantEqual(t, succeeds(db.CompareAndSwap(ctx, "k", empty, []byte("x"))), false)
	wantRead(t, db, "k", nil)

	wantEqual(t, succeeds(db.CompareAndSwap(ctx, "k", nil, empty)), true)
	wantEqual(t, succeeds(db.Update(ctx, "k", keep)) == nil, false)
	wantEqual(t, succeeds(db.CompareAndSwap(ctx, "k", nil, []byte("x"))), false)
	wantRead(t, db, "k", empty)

	wantEqual(t, succeeds(db.Delete(ctx, "k")), true)
	wantEqual(t, succeeds(db.Delete(ctx, "k")), false)
	wantError(t, db.Write(ctx, "k", empty), nil)
	wantError(t, db.Write(ctx, "k", nil), nil)
	wantRead(t, db, "k", nil)
}

func TestWriteOnceKeepsTheFirstValue(t *testing.T) {
	db := memoryDB(t, registertest.New())
	for i, value := range []string{"first", "second"} {
		chosen, wrote, err := db.WriteOnce(t.Context(), "k", []byte(value))
		if string(chosen) != "first" || wrote != (i == 0) || err != nil {
			t.Errorf("%s: got %q, %v, %v", value, chosen, wrote, err)
		}
	}
}

func TestAFunctionThatDeclinesCannotTouchTheValue(t *testing.T) {
	db, ctx, soldOut := memoryDB(t, registertest.New()), t.Context(), errors.New("sold out")
	plant(db, "k", register.Value{Kind: register.String, Data: []byte("abc")})
	scribble := func(err error) UpdateFunc {
		return func(old []byte) ([]byte, error) {
			clear(old)
			return old, err
		}
	}
	wantError(t, errorOf(db.Update(ctx, "k", scribble(soldOut))), soldOut)
	result := succeeds(db.Update(ctx, "k", scribble(ErrNoChange)))
	wantEqual(t, string(result), "abc")
	clear(result)
	clear(succeeds(db.Read(ctx, "k")))
	wantRead(t, db, "k", []byte("abc"))
}

func TestOnlyTheLastRunsPanicReachesTheCaller(t *testing.T) {
	db, ctx, boom := memoryDB(t, registertest.New()), t.Context(), errors.New("boom")
	plant(db, "k", register.Value{Kind: register.String, Data: []byte("abc")})
	// The engine first runs this on an absent value, on which it panics.
	wantEqual(t, string(succeeds(db.Update(ctx, "k", func(old []byte) ([]byte, error) { return old[1:], nil }))), "bc")

	defer func() {
		wantEqual(t, recover(), any(boom))
		wantRead(t, db, "k", []byte("bc"))
	}()
	_, _ = db.Update(ctx, "k", func([]byte) ([]byte, error) { panic(boom) })
}

func TestOnlyWriteRemovesTheExpiry(t *testing.T) {
	db, ctx := memoryDB(t, registertest.New()), t.Context()
	const never = math.MaxInt64
	plant(db, "k", register.Value{Kind: register.String, Deadline: never, Data: []byte("1")})
	plant(db, "s", register.Value{Kind: register.Set, Deadline: never, Data: []byte("\x01a")})
	succeeds(db.Update(ctx, "k", keep))
	succeeds(db.CompareAndSwap(ctx, "k", []byte("1"), []byte("2")))
	wantEqual(t, succeeds(db.Counter("k").Add(ctx, 1)), 3)
	succeeds(db.Set("s").Add(ctx, "b"))
	for _, key := range []string{"k", "s"} {
		wantEqual(t, storedValue(db, key).Deadline, never)
		wantError(t, db.Write(ctx, key, []byte("v")), nil)
		wantEqual(t, storedValue(db, key).Deadline, 0)
	}
}

func TestOtherTypesAreRefusedAndStayWhole(t *testing.T) {
	db, ctx, data := memoryDB(t, registertest.New()), t.Context(), []byte("\x01a\x01b")
	for _, kind := range []register.Kind{register.Set, register.List, register.SortedSet, register.Hash} {
		plant(db, "k", register.Value{Kind: kind, Data: data})
		_, _, once := db.WriteOnce(ctx, "k", data)
		for _, err := range []error{
			once, errorOf(db.Read(ctx, "k")), errorOf(db.Update(ctx, "k", keep)), errorOf(db.CompareAndSwap(ctx, "k", data, nil)),
			errorOf(db.Counter("k").Add(ctx, 1)), errorOf(db.Counter("k").Read(ctx)), errorOf(db.Lock(ctx, "k", LockOptions{})),
		} {
			wantError(t, err, ErrWrongType)
		}
		wantEqual(t, storedValue(db, "k").Kind, kind)
	}
	wantError(t, errorOf(db.Set("k").Add(ctx, "a")), ErrWrongType)
	wantError(t, errorOf(db.Set("k").Members(ctx)), ErrWrongType)
}

func TestSetChangesAreWholeOrNothing(t *testing.T) {
	engine := registertest.New()
	engine.MaxValue = 16
	db, ctx := memoryDB(t, engine), t.Context()
	set := db.Set("s")
	wantEqual(t, succeeds(set.Add(ctx, "b", "a", "b")), 2)
	wantEqual(t, succeeds(set.Add(ctx, "a", "")), 1)
	wantError(t, errorOf(set.Add(ctx, "c", "this one is too long")), ErrTooLarge)
	wantEqual(t, strings.Join(succeeds(set.Members(ctx)), ","), ",a,b")
	wantEqual(t, succeeds(set.Contains(ctx, "a")), true)
	wantEqual(t, succeeds(set.Contains(ctx, "c")), false)
	wantEqual(t, succeeds(set.Remove(ctx, "a", "b", "c", "")), 3)
	wantEqual(t, storedValue(db, "s").Kind, register.Absent)
	wantError(t, errorOf(db.Set(strings.Repeat("k", 257)).Members(ctx)), ErrTooLarge)
}
