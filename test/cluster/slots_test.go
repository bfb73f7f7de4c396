package cluster_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

func withRegisters(count int) []string {
	return append([]string{"--registers", fmt.Sprint(count)}, patient...)
}

func TestAReplicaThatWasAwayCatchesUpUnasked(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	client := cl.redis(a)
	changed := cl.spread(a, numbered("changed", 500))
	c.Kill()
	for key := range changed {
		changed[key] = "newer"
	}
	changed.write(t, client)
	added := numbered("added", 1500).write(t, client)

	cl.start(c)
	eventually(t, "c to catch up", func() bool { return cl.metric(c, "rmwpaxos_caught_up_total") >= float64(len(changed)+len(added)) })
	cl.awaitSlots(c, len(changed)+len(added))
	// A read would have to write through if c lagged.
	a.Kill()
	before := cl.metric(c, "rmwpaxos_write_throughs_total")
	changed.verify(t, cl.redis(c))
	added.verify(t, cl.redis(c))
	want(t, cl.metric(c, "rmwpaxos_write_throughs_total"), before)
}

func TestAFullStoreWarnsRefusesAndRecovers(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, withRegisters(40)...)
	ctx, client := t.Context(), cl.redis(a)
	cl.spread(a, numbered("k", 36))
	want(t, cl.awaitAdvice(b, "90% full", "--registers").Health, admin.Degraded)
	keys := cl.spread(a, numbered("k", 40))
	cl.awaitAdvice(b, "is full", "delete keys", "--registers")

	wantError(t, client.Set(ctx, "one more", "v", 0).Err(), "OOM ", "--registers")
	wantText(t, cl.cli(c, 1, "set", "one more", "v"), "--registers")
	if err := cl.dial(b).Write(ctx, "one more", []byte("v")); !errors.Is(err, rmwpaxos.ErrFull) {
		t.Fatalf("Dial got %v", err)
	}
	wantReply(t, client.Exists(ctx, "one more"), 0)
	wantReply(t, client.Del(ctx, "one more"), 0)
	keys["k0"] = "changed"
	keys.write(t, cl.redis(b)).verify(t, cl.redis(c))

	// Even a full cluster can change its voters.
	cl.cli(a, 0, "member", "remove", "c")
	cl.cli(a, 0, "member", "add", "c")

	// The others free these slots without c, which gets its vote back by itself.
	c.Kill()
	for key := range numbered("k", 10) {
		wantReply(t, client.Del(ctx, key), 1)
		delete(keys, key)
	}
	cl.awaitSlots(a, len(keys))
	cl.start(c)
	cl.awaitHealthy(a, b, c)
	numbered("new", 10).write(t, client)
	keys.verify(t, cl.redis(c))
}

func TestTheStoreGrowsOneReplicaAtATime(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, withRegisters(100)...)
	keys := cl.spread(a, numbered("k", 100))
	for i, r := range cl.Replicas {
		cl.stop(r)
		keys["k0"] = "written without " + r.Name
		keys.write(t, cl.redis(cl.Replicas[(i+1)%3]))
		r.Flags = append(r.Flags, "--registers", "2000")
		cl.start(r)
		keys.verify(t, cl.redis(r))
	}
	want(t, cl.awaitHealthy(cl.Replicas...).Self().Slots, 2000)
	more := numbered("more", 1500).write(t, cl.redis(a))

	cl.stop(c)
	c.Flags = append(c.Flags, "--registers", "100")
	wantText(t, cl.refusesToStart(c), "cannot shrink", "--registers")
	c.Flags = append(c.Flags, "--registers", "2000")
	cl.start(c)
	a.Kill()
	keys.verify(t, cl.redis(c))
	more.verify(t, cl.redis(c))
}

func TestAHundredTimesAsManyKeysAsSlotsComeAndGo(t *testing.T) {
	t.Parallel()
	const slots, clients = 64, 4
	cl, a, _, c := startThree(t, withRegisters(slots)...)
	var churning sync.WaitGroup
	for i := range clients {
		// Each key passes through all three replicas. Slots are freed only while every
		// voter keeps up, so clients must not run ahead of one that gets no processor.
		maker, deleter := viaRedis{cl.redis(cl.Replicas[i%3])}, viaRedis{cl.redis(cl.Replicas[(i+1)%3])}
		reader := cl.redis(cl.Replicas[(i+2)%3])
		churning.Go(func() {
			for n := range 100 * slots / clients {
				key := fmt.Sprint(i, ":", n)
				made, makeErr := maker.create(t.Context(), key)
				deleted, deleteErr := deleter.delete(t.Context(), key)
				if readErr := reader.Get(t.Context(), key).Err(); !made || !deleted || !errors.Is(readErr, redis.Nil) {
					t.Errorf("%s: made %v (%v), deleted %v (%v), then read (%v)", key, made, makeErr, deleted, deleteErr, readErr)
					return
				}
			}
		})
	}
	churning.Wait()
	cl.awaitSlots(a, 0)
	a.Kill()
	var all []string
	for i := range 100 * slots {
		all = append(all, fmt.Sprint(i%clients, ":", i/clients))
	}
	wantReply(t, cl.redis(c).Exists(t.Context(), all...), 0)
}

func TestExpiredKeysAreSweptUnread(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	client := cl.redis(a)
	kept := cl.spread(a, numbered("kept", 10))
	must(t, client.Expire(t.Context(), "kept0", time.Hour).Err())
	for key := range numbered("brief", 300).write(t, client) {
		wantReply(t, client.PExpire(t.Context(), key, 50*time.Millisecond), true)
	}
	cl.awaitSlots(a, len(kept))
	kept.verify(t, cl.redis(c))
}

func TestAKeySeenAsExpiredNeverReturns(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	ctx, client := t.Context(), cl.redis(a)
	cl.spread(a, contents{"k": "v"})
	// c keeps the value as it was before it had a deadline.
	c.Kill()
	wantReply(t, client.PExpire(ctx, "k", 20*time.Millisecond), true)
	eventually(t, "the expiry", func() bool { return errors.Is(client.Get(ctx, "k").Err(), redis.Nil) })
	a.Kill()
	b.Kill()
	cl.start(b, c)
	wantReply(t, cl.redis(c).Exists(ctx, "k"), 0)
}
