package cluster_test

import (
	"slices"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
)

func TestSixtyFourClientsCountExactlyOneToN(t *testing.T) {
	t.Parallel()
	const clients, each = 64, 200
	cl, _, _, _ := startThree(t, patient...)
	counts := make([][]int64, clients)
	var counting sync.WaitGroup
	for i := range clients {
		client := cl.redis(cl.Replicas[i%3])
		counting.Go(func() {
			for range each {
				count, err := client.Incr(t.Context(), "n").Result()
				if err != nil {
					t.Error(err)
					return
				}
				counts[i] = append(counts[i], count)
			}
		})
	}
	counting.Wait()
	all := slices.Concat(counts...)
	want(t, len(all), clients*each)
	wantOneToN(t, all)
}

func TestARememberedValueDecidesNothing(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, patient...)
	ctx, throughA, throughB := t.Context(), cl.redis(a), cl.redis(b)

	must(t, throughA.Set(ctx, "k", "a", 0).Err())
	must(t, throughB.Set(ctx, "k", "b", 0).Err())
	want[error](t, throughA.Do(ctx, "SET", "k", "c", "IFEQ", "a").Err(), redis.Nil)
	wantReply(t, throughB.Get(ctx, "k"), "b")

	must(t, throughA.Set(ctx, "k", "x", 0).Err())
	must(t, throughB.Set(ctx, "k", "5", 0).Err())
	wantReply(t, throughA.Incr(ctx, "k"), 6)
}

func TestRedisDialAndTheCommandLineShareTheKeys(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	ctx, db := t.Context(), cl.dial(a)

	cl.cli(b, 0, "set", "n", "40")
	count, err := db.Counter("n").Add(ctx, 1)
	must(t, err)
	want(t, count, 41)
	wantReply(t, cl.redis(c).Incr(ctx, "n"), 42)
	want(t, cl.cli(a, 0, "get", "n"), "42\n")
	want(t, cl.cli(c, 0, "del", "n"), "1\n")
	value, err := db.Read(ctx, "n")
	must(t, err)
	want(t, value == nil, true)
}

func TestARequestIDOutlivesTheReplicaThatTookIt(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, patient...)
	wantReply[any](t, cl.redis(a).Do(t.Context(), "RMW.ONCE", "order-1", "INCRBY", "n", 5), int64(5))
	a.Kill()
	throughB := cl.redis(b)
	wantReply(t, throughB.Incr(t.Context(), "n"), 6)
	wantReply[any](t, throughB.Do(t.Context(), "RMW.ONCE", "order-1", "INCRBY", "n", 5), int64(5))
	wantReply(t, throughB.Get(t.Context(), "n"), "6")
}
