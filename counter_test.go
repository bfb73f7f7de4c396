package rmwpaxos

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register/registertest"
)

func TestConcurrentAddsCountFromOneToN(t *testing.T) {
	counter := memoryDB(t, registertest.New()).Counter("k")
	var seen [16*100 + 1]atomic.Bool
	var group sync.WaitGroup
	for range 16 {
		group.Go(func() {
			for range 100 {
				wantEqual(t, seen[succeeds(counter.Add(t.Context(), 1))].Swap(true), false)
			}
		})
	}
	group.Wait()
	wantEqual(t, succeeds(counter.Read(t.Context())), 1600)
}

func TestCountersUseRedisNumbers(t *testing.T) {
	db, ctx := memoryDB(t, registertest.New()), t.Context()
	for _, text := range []string{"", "+1", "01", "-0", " 1", "1.0", "1_0", "9223372036854775808"} {
		plant(db, "k", register.Value{Kind: register.String, Data: []byte(text)})
		wantError(t, errorOf(db.Counter("k").Add(ctx, 1)), ErrWrongType)
	}
	for key, limit := range map[string]int64{"9223372036854775807": math.MaxInt64, "-9223372036854775808": math.MinInt64} {
		wantEqual(t, succeeds(db.Counter(key).Add(ctx, limit)), limit)
		wantError(t, errorOf(db.Counter(key).Add(ctx, limit/math.MaxInt64)), ErrOverflow)
		wantEqual(t, succeeds(db.Counter(key).Add(ctx, 0)), limit)
		wantRead(t, db, key, []byte(key))
	}
}

// constantEngine shows every request the same value, without allocating.
type constantEngine struct {
	register.Engine
	value register.Value
}

func (e *constantEngine) Do(_ context.Context, requests []*register.Request) {
	_, requests[0].Wrote = requests[0].Op.Apply(e.value, register.Env{})
	requests[0].Err = nil
}

func TestAddAndReadDoNotAllocate(t *testing.T) {
	counter := memoryDB(t, &constantEngine{value: register.Value{Kind: register.String, Data: []byte("1234567890123")}}).Counter("k")
	ctx := t.Context()
	wantEqual(t, testing.AllocsPerRun(1000, func() { succeeds(counter.Add(ctx, 1)) }), 0)
	wantEqual(t, testing.AllocsPerRun(1000, func() { succeeds(counter.Read(ctx)) }), 0)
}
