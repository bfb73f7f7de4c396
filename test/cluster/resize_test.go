package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func TestAClusterGrowsWhileItServes(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, "--durability", "page", "--registers", "16", "--timeout", "10s")
	ctx, random, client, db := t.Context(), dice(t), cl.redis(a), cl.dial(b)
	keys := cl.spread(a, numbered("k", 15))
	must(t, client.Set(ctx, "n", 0, 0).Err())
	wantError(t, client.Set(ctx, "one more", "v", 0).Err(), "OOM ", "rmwpaxos resize")

	load, stop := context.WithCancel(ctx)
	var counting sync.WaitGroup
	var counted int
	counting.Go(func() {
		for ; load.Err() == nil; counted++ {
			if err := client.Incr(ctx, "n").Err(); err != nil {
				t.Error(err)
				return
			}
		}
	})
	wantText(t, cl.cli(a, 2, "resize"), "--registers, --max-value or --value-room")
	wantText(t, cl.cli(a, 1, "resize", "--registers", "8"), "cannot be lowered")
	wantText(t, cl.cli(a, 1, "resize", "--max-value", "100"), "256B", "cannot be lowered")
	wantText(t, cl.cli(a, 1, "resize", "--value-room", "1TiB"), "needs 1.02TiB more", "free")
	c.Kill()
	cl.awaitStatus(b, "c to be down", func(s admin.Status) bool { return !member(s, "c").Alive })
	wantText(t, cl.cli(b, 0, "resize", "--registers", "200", "--max-value", "8k"), "up to 8KiB", "a has 200 registers", "c is down")
	stop()
	counting.Wait()

	keys["n"] = fmt.Sprint(counted)
	for i := range 150 {
		name := fmt.Sprint("large", i)
		keys[name] = noise(random, 8192)
		must(t, db.Write(ctx, name, []byte(keys[name])))
	}
	// All start with the flags that they had.
	a.Kill()
	cl.start(a, c)
	cl.awaitStatus(c, "c to have grown", func(s admin.Status) bool { return s.Self().Slots == 200 && s.MaxValue == 8192 })
	b.Kill()
	keys.verify(t, cl.redis(c))
	cl.awaitStatus(cl.join("d"), "a newcomer to have grown", func(s admin.Status) bool { return s.Self().Slots == 200 && s.MaxValue == 8192 })
}

func TestByDefaultValuesShareTheRoomAndMayBeLarge(t *testing.T) {
	t.Parallel()
	o := localcluster.Options{HTTP: true, Flags: []string{"--durability", "page", "--registers", "100", "--timeout", "10s"}}
	cl := &cluster{Cluster: clustertest.New(t, o), t: t}
	cl.start(cl.Replicas...)
	a, b := cl.Replicas[0], cl.Replicas[1]
	ctx, client, db, large := t.Context(), cl.redis(a), cl.dial(b), noise(dice(t), 64<<10)
	keys := contents{}
	for i := 0; ; i++ {
		if err := client.Set(ctx, fmt.Sprint(i), large, 0).Err(); err != nil {
			wantError(t, err, "OOM ", "--value-room")
			break
		}
		keys[fmt.Sprint(i)] = large
	}
	want(t, len(keys), 15)
	if err := db.Write(ctx, "new", []byte(large)); !errors.Is(err, rmwpaxos.ErrFull) {
		t.Fatalf("Dial got %v", err)
	}
	cl.awaitAdvice(a, "room for values on a", "90% full")
	want(t, cl.metric(a, "rmwpaxos_value_room_bytes"), 1<<20)
	want(t, cl.metric(a, "rmwpaxos_value_used_bytes"), 15*129*512)
	wantText(t, cl.cli(a, 1, "status"), "968KiB of 1.00MiB")

	keys["0"], keys["small"] = large[1:], "v"
	keys.write(t, client)
	must(t, client.Del(ctx, "1").Err())
	delete(keys, "1")
	keys["new"] = large
	must(t, db.Write(ctx, "new", []byte(large)))
	keys.verify(t, cl.redis(b))
}
