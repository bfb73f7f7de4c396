package cluster_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// awaitSentinels waits until each of the replicas would give out just the others.
func (c *cluster) awaitSentinels(replicas ...*replica) {
	c.t.Helper()
	for _, r := range replicas {
		client := c.redis(r)
		eventually(c.t, r.Name+" to list the others", func() bool {
			others, err := client.Do(c.t.Context(), "SENTINEL", "SENTINELS", "m").Slice()
			return err == nil && len(others) == len(replicas)-1
		})
	}
}

func TestAScriptThatOneReplicaHasLoadedRunsOnAll(t *testing.T) {
	t.Parallel()
	cl := layOutLocked(t)
	cl.start(cl.Replicas...)
	ctx, a, b, c := t.Context(), cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
	cl.awaitSentinels(a, b, c)
	loaded := redis.NewScript("return redis.call('incr', KEYS[1]) --" + strings.Repeat("x", 60_000))
	evaluated, keys := redis.NewScript("return redis.call('incrby', KEYS[1], 10)"), []string{"n"}
	run := func(script *redis.Script, r *replica, sum int) {
		t.Helper()
		// On a busy machine, a replica may count as silent for a moment.
		client := cl.redis(r)
		eventually(t, r.Name+" to find the script", func() bool {
			n, _ := client.Do(ctx, "RMW.ONCE", "client", sum, "EVALSHA", script.Hash(), 1, "n").Int()
			return n == sum
		})
	}
	wantError(t, evaluated.EvalSha(ctx, cl.redis(b), keys).Err(), "NOSCRIPT")
	must(t, evaluated.Eval(ctx, cl.redis(a), keys).Err())
	run(evaluated, b, 20)
	run(evaluated, c, 30)

	must(t, loaded.Load(ctx, cl.redis(a)).Err())
	a.Kill()
	run(loaded, b, 31)
	cl.start(a)
	cl.awaitSentinels(a, b, c)
	restarted := cl.redis(a)
	eventually(t, "the script to exist", func() bool {
		return slices.Equal(restarted.ScriptExists(ctx, loaded.Hash(), strings.Repeat("0", 40)).Val(), []bool{true, false})
	})
	run(loaded, a, 32)

	eventually(t, "a flush to reach all", func() bool {
		must(t, restarted.ScriptFlush(ctx).Err())
		return redis.HasErrorPrefix(loaded.EvalSha(ctx, restarted, keys).Err(), "NOSCRIPT")
	})
}

func TestAClusterClientsWritesAreFast(t *testing.T) {
	t.Parallel()
	const keys, writers = 10_000, 16
	cl, a, b, c := startThree(t, append([]string{"--redis-cluster", "--registers", "16384"}, patient...)...)
	ctx := t.Context()
	var clients []*redis.ClusterClient
	for _, r := range cl.Replicas {
		var slots []redis.ClusterSlot
		asked := cl.redis(r)
		eventually(t, r.Name+" to know three homes", func() bool {
			slots = asked.ClusterSlots(ctx).Val() //nolint:staticcheck // Most libraries still send it.
			return len(slots) == 3
		})
		client := redis.NewClusterClient(&redis.ClusterOptions{
			ReadTimeout: clustertest.Patience, ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) { return slots, nil },
		})
		defer func() { _ = client.Close() }()
		clients = append(clients, client)
	}
	// Each pass over the keys goes by another replica's division of the slots.
	pass := func(client *redis.ClusterClient) (fast, slow uint64) {
		var writing sync.WaitGroup
		for w := range writers {
			writing.Go(func() {
				_, err := client.Pipelined(ctx, func(p redis.Pipeliner) error {
					for key := w; key < keys; key += writers {
						p.Incr(ctx, fmt.Sprint("key", key))
					}
					return nil
				})
				want(t, err, nil)
			})
		}
		writing.Wait()
		for _, r := range []*replica{a, b, c} {
			status, err := r.Endpoint().Status(ctx)
			must(t, err)
			want(t, status.Counters.FastWrites+status.Counters.SlowWrites > keys/4, true)
			fast, slow = fast+status.Counters.FastWrites, slow+status.Counters.SlowWrites
		}
		return fast, slow
	}
	coldFast, coldSlow := pass(clients[0])
	pass(clients[1])
	fast, slow := pass(clients[2])
	if fast, slow = fast-coldFast, slow-coldSlow; fast+slow != 2*keys || 100*fast < 99*(fast+slow) {
		t.Errorf("%d writes of warm keys were fast, and %d slow", fast, slow)
	}
	eventually(t, "the homes' sizes to add up", func() bool { return clients[0].DBSize(ctx).Val() == keys })
}

func TestAStoppingMasterNamesItsSuccessor(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	ctx := t.Context()
	cl.awaitSentinels(a, b, c)
	var master *replica
	agree := func() bool {
		var named []string
		for _, r := range cl.Replicas {
			addr, _ := cl.redis(r).Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mine").StringSlice()
			named = append(named, strings.Join(addr, ":"))
		}
		at := slices.Index(cl.Addrs(), named[0])
		master = cl.Replicas[max(at, 0)]
		return at >= 0 && len(slices.Compact(named)) == 1
	}
	events := map[*replica]*redis.PubSub{}
	for _, r := range cl.Replicas {
		events[r] = cl.redis(r).Subscribe(ctx, "+switch-master")
		defer func() { _ = events[r].Close() }()
		_, err := events[r].Receive(ctx)
		must(t, err)
	}
	eventually(t, "all to name one master", agree)
	cl.stop(master)
	for _, r := range cl.Replicas {
		for announced := false; !announced; {
			event, err := events[r].ReceiveTimeout(ctx, clustertest.Patience)
			must(t, err)
			words := strings.Fields(event.(*redis.Message).Payload)
			announced = words[0] == "mine" && net.JoinHostPort(words[1], words[2]) == master.Addr && slices.Contains(cl.Addrs(), net.JoinHostPort(words[3], words[4]))
		}
	}
	cl.start(master)
	eventually(t, "all to name one master again", agree)
}

// On its defaults, go-redis sends a command again when its replica dies.
func TestNumberedRequestsCountOnceWhereTheLibraryResends(t *testing.T) {
	t.Parallel()
	const writers = 16
	cl, a, b, c := startThree(t, "--max-value", "1KiB")
	ctx := t.Context()
	cl.awaitSentinels(a, b, c)
	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "m", SentinelAddrs: cl.Addrs(), DialerRetries: 1})
	defer func() { _ = client.Close() }()
	counting, stop := context.WithCancel(ctx)
	var writing sync.WaitGroup
	defer writing.Wait()
	defer stop()
	var counts [writers]int
	for w := range writers {
		writing.Go(func() {
			for failed := false; ctx.Err() == nil && (counting.Err() == nil || failed && !t.Failed()); time.Sleep(time.Millisecond) {
				if failed = client.Do(ctx, "RMW.ONCE", w, counts[w], "INCR", "n").Err() != nil; !failed {
					counts[w]++
				}
			}
		})
	}
	for _, r := range cl.Replicas {
		r.Kill()
		before := client.Get(ctx, "n").Val()
		eventually(t, "the counter to go on", func() bool { now, err := client.Get(ctx, "n").Result(); return err == nil && now != before })
		cl.start(r)
	}
	stop()
	writing.Wait()
	sum := 0
	for _, count := range counts {
		sum += count
	}
	wantReply(t, cl.redis(a).Get(ctx, "n"), fmt.Sprint(sum))
}

func TestABadAddressForClientsIsRefused(t *testing.T) {
	t.Parallel()
	for addr, phrase := range map[string]string{"0.0.0.0": "cannot be sent to", "a:1:2": "not an address", "a:65536": "not an address"} {
		output, exit := run(t, "serve", "--data", t.TempDir()+"/data", "--advertise-client", addr)
		want(t, exit, 2)
		wantText(t, output, "--advertise-client", phrase)
	}
	output, _ := run(t, "dev", "--advertise-client", "localhost:1")
	wantText(t, output, "only the host")
}
