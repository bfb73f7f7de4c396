//go:build integration

package redis_test

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
)

const ioredisVersion = "6.2.0"

// TestClientsWorkWithTheirDefaults gives each client an address and nothing else.
func TestClientsWorkWithTheirDefaults(t *testing.T) {
	addrs := startCluster(t).Addrs()
	for name, test := range map[string]func(*testing.T, []string){
		"redis-cli": redisCLI, "redis-benchmark": redisBenchmark, "go-redis": goRedis,
		"rueidis": rueidisClient, "redsync": redsyncLock, "python": python, "ioredis": ioredis,
	} {
		t.Run(name, func(t *testing.T) { test(t, addrs) })
	}
}

func want[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

func redisCLI(t *testing.T, addrs []string) {
	cli := func(replica int, input string, args ...string) string {
		return strings.TrimSpace(run(t, input, "redis-cli", append([]string{"-p", port(addrs[replica])}, args...)...))
	}
	want(t, cli(0, "", "INCR", "visits"), "1")
	want(t, cli(1, "", "-3", "INCR", "visits"), "2")
	want(t, cli(2, "INCR visits\nGET visits\n"), "3\n3")

	const keys = 3000
	var commands strings.Builder
	for i := range keys {
		fmt.Fprintf(&commands, "SET cli:%d %[1]d\r\n", i)
	}
	if output := cli(0, commands.String(), "--pipe"); !strings.HasSuffix(output, fmt.Sprint("errors: 0, replies: ", keys)) {
		t.Error(output)
	}
	listed, distinct := strings.Fields(cli(1, "", "--scan", "--pattern", "cli:*")), map[string]bool{}
	for _, key := range listed {
		distinct[key] = true
	}
	want(t, [2]int{len(listed), len(distinct)}, [2]int{keys, keys})
}

func redisBenchmark(t *testing.T, addrs []string) {
	for _, depth := range []string{"1", "32"} {
		output := run(t, "", "redis-benchmark", "-p", port(addrs[0]), "-q", "-n", "3200", "-P", depth, "-t", "ping,set,get,incr,sadd,hset,spop,zadd,zpopmin")
		if strings.Count(output, "requests per second") != 10 || strings.Contains(output, "WARN") {
			t.Error(output)
		}
	}
}

func newGoRedis(t *testing.T, addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr})
	t.Cleanup(func() { must(t, client.Close()) })
	return client
}

func goRedis(t *testing.T, addrs []string) {
	ctx, client, other := t.Context(), newGoRedis(t, addrs[0]), newGoRedis(t, addrs[1])
	must(t, client.Set(ctx, "go:n", 1, time.Hour).Err())
	want(t, other.Incr(ctx, "go:n").Val(), 2)
	must(t, client.HSet(ctx, "go:h", "a", 1).Err())
	want(t, other.HGetAll(ctx, "go:h").Val()["a"], "1")
	want(t, client.Command(ctx).Val()["get"].ReadOnly, true)

	double := func(disturb bool) error {
		return client.Watch(ctx, func(tx *redis.Tx) error {
			n, _ := tx.Get(ctx, "go:n").Int()
			if disturb {
				other.Incr(ctx, "go:n")
			}
			_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Set(ctx, "go:n", 2*n, 0).Err() })
			return err
		}, "go:n")
	}
	want(t, errors.Is(double(true), redis.TxFailedErr), true)
	must(t, double(false))

	add := redis.NewScript("return redis.call('incrby', KEYS[1], ARGV[1])")
	for i, c := range []*redis.Client{client, other} {
		n, err := add.Run(ctx, c, []string{"go:n"}, 10).Int()
		must(t, err)
		want(t, n, 16+10*i)
	}
	results, err := client.Pipelined(ctx, func(p redis.Pipeliner) error {
		for i := range 2000 {
			p.Incr(ctx, fmt.Sprint("go:p", i%2))
		}
		return nil
	})
	must(t, err)
	want(t, results[1999].(*redis.IntCmd).Val(), 1000)
}

func rueidisClient(t *testing.T, addrs []string) {
	ctx := t.Context()
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: addrs[:1]})
	must(t, err)
	defer client.Close()
	var callers sync.WaitGroup
	for range 200 {
		callers.Go(func() { want(t, client.Do(ctx, client.B().Incr().Key("rueidis").Build()).Error(), nil) })
	}
	callers.Wait()

	cached := func() int64 {
		n, err := client.DoCache(ctx, client.B().Get().Key("rueidis").Cache(), time.Hour).AsInt64()
		must(t, err)
		return n
	}
	want(t, cached(), 200)
	must(t, newGoRedis(t, addrs[1]).Incr(ctx, "rueidis").Err())
	for deadline := time.Now().Add(patience); cached() != 201; {
		if time.Now().After(deadline) {
			t.Fatal("the client's cache hides a write through another replica")
		}
	}
}

func redsyncLock(t *testing.T, addrs []string) {
	var holders atomic.Int32
	var contenders sync.WaitGroup
	for _, addr := range addrs {
		mutex := redsync.New(goredis.NewPool(newGoRedis(t, addr))).NewMutex("redsync")
		contenders.Go(func() {
			for range 5 {
				want(t, mutex.Lock(), nil)
				want(t, holders.Add(1), 1)
				extended, _ := mutex.Extend()
				holders.Add(-1)
				released, _ := mutex.Unlock()
				want(t, extended && released, true)
			}
		})
	}
	contenders.Wait()
}

func python(t *testing.T, addrs []string) {
	want(t, run(t, "", "/usr/bin/python3", "testdata/client.py", port(addrs[0])), "done\n")
}

func ioredis(t *testing.T, addrs []string) {
	program := installForNode(t, "client.cjs", "ioredis@"+ioredisVersion)
	want(t, run(t, "", "node", program, port(addrs[0])), "done\n")
}
