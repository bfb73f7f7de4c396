package rmwpaxos

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

func TestListYieldsEachLivingKeyOfThePrefixOnce(t *testing.T) {
	db, pass := timedDB(t)
	ctx, want := t.Context(), map[string]string{"a*/": "", "a*/set": ""}
	for i := range 2*listPage + 1 {
		key := fmt.Sprint("a*/", i)
		want[key] = fmt.Sprint(i)
		wantError(t, db.Write(ctx, key, []byte(want[key])), nil)
	}
	for _, key := range []string{"a*/", "a*", "ab/1"} {
		wantError(t, db.Write(ctx, key, []byte{}), nil)
	}
	succeeds(db.Set("a*/set").Add(ctx, "member"))
	wantError(t, db.WriteExpiring(ctx, "a*/expired", []byte("v"), time.Second), nil)
	pass(time.Minute)

	got := map[string]string{}
	for entry, err := range db.List(ctx, "a*/") {
		if _, twice := got[entry.Key]; err != nil || twice || entry.Value == nil {
			t.Fatalf("%+v, %v; seen before: %v", entry, err, twice)
		}
		got[entry.Key] = string(entry.Value)
		succeeds(db.Delete(ctx, entry.Key))
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %d keys, want %d", len(got), len(want))
	}
}

func TestListEndsWithItsError(t *testing.T) {
	var failure error
	db := memoryDB(t, &faultyEngine{registertest.New(), func(_ context.Context, r *register.Request, serve func()) {
		serve()
		r.Err = failure
	}})
	for i := range listBatch + 1 {
		wantError(t, db.Write(t.Context(), fmt.Sprint(i), []byte("v")), nil)
	}
	// list calls during for each entry, and returns the error that comes last.
	list := func(ctx context.Context, prefix string, during func()) (last error) {
		for _, err := range db.List(ctx, prefix) {
			wantError(t, last, nil)
			last = err
			during()
		}
		return last
	}
	for _, err := range db.List(t.Context(), "") {
		wantError(t, err, nil)
		break
	}
	ctx, cancel := context.WithCancel(t.Context())
	wantError(t, list(ctx, "", cancel), ErrUnavailable, context.Canceled)
	wantError(t, list(t.Context(), strings.Repeat("k", 257), func() {}), ErrTooLarge)
	wantError(t, list(t.Context(), "", func() { failure = register.ErrUnavailable }), ErrUnavailable)
	failure = nil
	wantError(t, list(t.Context(), "", func() { _ = db.Close() }), ErrClosed)
}

// unlistedEngine lacks a quorum, and like a real one does not cut a scan short.
type unlistedEngine struct{ *registertest.Engine }

func (unlistedEngine) Scan(context.Context, uint64, int) ([][]byte, uint64, error) {
	time.Sleep(time.Minute)
	return nil, 0, register.ErrUnavailable
}

func TestListEndsWithItsContextWhileNoQuorumAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		wantError(t, errorOf(pull(t, memoryDB(t, unlistedEngine{}).List(ctx, ""))()), ErrUnavailable, context.DeadlineExceeded)
		wantEqual(t, time.Since(start), time.Second)
		time.Sleep(time.Minute)
	})
}
