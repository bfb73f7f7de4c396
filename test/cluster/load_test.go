package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
)

// store is what the load asks of a client. The booleans say whether anything changed.
type store interface {
	increment(ctx context.Context, key string) (int64, error)
	add(ctx context.Context, key, member string) (bool, error)
	remove(ctx context.Context, key, member string) (bool, error)
	create(ctx context.Context, key string) (bool, error)
	delete(ctx context.Context, key string) (bool, error)
}

type viaRedis struct{ *redis.Client }

func one[N int | int64](n N, err error) (bool, error) { return n == 1, err }

func (r viaRedis) increment(ctx context.Context, key string) (int64, error) {
	return r.Incr(ctx, key).Result()
}

func (r viaRedis) add(ctx context.Context, key, member string) (bool, error) {
	return one(r.SAdd(ctx, key, member).Result())
}

func (r viaRedis) remove(ctx context.Context, key, member string) (bool, error) {
	return one(r.SRem(ctx, key, member).Result())
}

func (r viaRedis) create(ctx context.Context, key string) (bool, error) {
	return r.SetNX(ctx, key, "here", 0).Result()
}

func (r viaRedis) delete(ctx context.Context, key string) (bool, error) {
	return one(r.Del(ctx, key).Result())
}

type viaDial struct{ *rmwpaxos.DB }

func (d viaDial) increment(ctx context.Context, key string) (int64, error) {
	return d.Counter(key).Add(ctx, 1)
}

func (d viaDial) add(ctx context.Context, key, member string) (bool, error) {
	return one(d.Set(key).Add(ctx, member))
}

func (d viaDial) remove(ctx context.Context, key, member string) (bool, error) {
	return one(d.Set(key).Remove(ctx, member))
}

func (d viaDial) create(ctx context.Context, key string) (bool, error) {
	_, wrote, err := d.WriteOnce(ctx, key, []byte("here"))
	return wrote, err
}

func (d viaDial) delete(ctx context.Context, key string) (bool, error) { return d.Delete(ctx, key) }

const (
	// window is how many rounds a set's member, or a key, lives.
	window = 4
	// pace leaves the processors to the replicas.
	pace = 2 * time.Millisecond
)

// load keeps clients busy with a counter and a set that they share, and keys that come
// and go. Any error fails the test, and so does a write that is lost or applied twice.
type load struct {
	t      *testing.T
	name   string
	rounds []atomic.Int64
	halt   func()

	mu sync.Mutex
	// counts has every reply of the counter, and highest the greatest.
	counts  []int64
	highest int64
}

var loads atomic.Int64

// startLoad runs two clients on each store.
func startLoad(t *testing.T, stores ...store) *load {
	t.Helper()
	stores = slices.Concat(stores, stores)
	l := &load{t: t, name: fmt.Sprint("load", loads.Add(1)), rounds: make([]atomic.Int64, len(stores))}
	var stopping atomic.Bool
	var clients sync.WaitGroup
	for client, s := range stores {
		clients.Go(func() {
			for ; !stopping.Load(); time.Sleep(pace) {
				if err := l.round(s, client, l.rounds[client].Load()); err != nil {
					t.Errorf("%s: client %d (%T): %v", time.Now().Format(time.StampMilli), client, s, err)
					return
				}
				l.rounds[client].Add(1)
			}
		})
	}
	l.halt = func() {
		stopping.Store(true)
		clients.Wait()
	}
	t.Cleanup(l.halt)
	l.advance()
	return l
}

func (l *load) round(s store, client int, round int64) error {
	ctx := context.Background()
	l.mu.Lock()
	before := l.highest
	l.mu.Unlock()
	count, err := s.increment(ctx, l.name+":counter")
	if err != nil {
		return fmt.Errorf("increment: %w", err)
	}
	if count <= before {
		return fmt.Errorf("an increment gave %d after one had given %d", count, before)
	}
	l.mu.Lock()
	l.counts, l.highest = append(l.counts, count), max(l.highest, count)
	l.mu.Unlock()

	changes := func(what string) func(bool, error) {
		return func(changed bool, failure error) {
			if failure != nil || !changed {
				err = errors.Join(err, fmt.Errorf("%s in round %d: changed %v, error %w", what, round, changed, failure))
			}
		}
	}
	changes("add")(s.add(ctx, l.name+":set", l.item(client, round)))
	changes("create")(s.create(ctx, l.name+":"+l.item(client, round)))
	if round >= window {
		changes("remove")(s.remove(ctx, l.name+":set", l.item(client, round-window)))
		changes("delete")(s.delete(ctx, l.name+":"+l.item(client, round-window)))
	}
	return err
}

// item comes round again, so a deleted one that has returned is found.
func (*load) item(client int, round int64) string { return fmt.Sprintf("%d.%d", client, round%64) }

// advance waits until every client has got on.
func (l *load) advance() {
	l.t.Helper()
	for client := range l.rounds {
		goal := l.rounds[client].Load() + 2
		eventually(l.t, "the load to get on", func() bool { return l.t.Failed() || l.rounds[client].Load() >= goal })
	}
	if l.t.Failed() {
		l.t.FailNow()
	}
}

// finish ends the load, and verifies it.
func (l *load) finish(witness *redis.Client) {
	l.t.Helper()
	l.advance()
	if l.halt(); l.t.Failed() {
		l.t.FailNow()
	}
	l.verify(witness)
}

// verify checks that the cluster holds exactly what the finished load has left.
func (l *load) verify(witness *redis.Client) {
	t, ctx := l.t, l.t.Context()
	t.Helper()
	wantOneToN(t, l.counts)
	wantReply(t, witness.Get(ctx, l.name+":counter"), strconv.Itoa(len(l.counts)))
	var members []string
	keys := []string{l.name + ":counter", l.name + ":set"}
	for client := range l.rounds {
		end := l.rounds[client].Load()
		for round := max(end-window, 0); round < end; round++ {
			members, keys = append(members, l.item(client, round)), append(keys, l.name+":"+l.item(client, round))
		}
	}
	wantAll(t, witness.SMembers(ctx, l.name+":set"), members)
	wantAll(t, witness.Keys(ctx, l.name+":*"), keys)
}

func wantAll(t *testing.T, c *redis.StringSliceCmd, expected []string) {
	t.Helper()
	must(t, c.Err())
	slices.Sort(expected)
	if got := slices.Sorted(slices.Values(c.Val())); !slices.Equal(got, expected) {
		t.Fatalf("%v: got %q, want %q", c.Args(), got, expected)
	}
}

func wantOneToN(t *testing.T, counts []int64) {
	t.Helper()
	slices.Sort(counts)
	for i, count := range counts {
		if count != int64(i+1) {
			t.Fatalf("of %d replies in order, number %d is %d", len(counts), i+1, count)
		}
	}
}

// contents are keys with the values that they must have.
type contents map[string]string

// numbered is count keys, each with a value of its own.
func numbered(prefix string, count int) contents {
	c := contents{}
	for i := range count {
		c[fmt.Sprint(prefix, i)] = fmt.Sprint("value of ", prefix, i)
	}
	return c
}

func (c contents) write(t *testing.T, client *redis.Client) contents {
	t.Helper()
	pipeline := client.Pipeline()
	for key, value := range c {
		pipeline.Set(t.Context(), key, value, 0)
	}
	_, err := pipeline.Exec(t.Context())
	must(t, err)
	return c
}

// read returns the error of each key that got no answer, and fails the test on a wrong one.
func (c contents) read(t *testing.T, client *redis.Client) (errs []error) {
	t.Helper()
	pipeline, reads := client.Pipeline(), map[string]*redis.StringCmd{}
	for key := range c {
		reads[key] = pipeline.Get(t.Context(), key)
	}
	if _, err := pipeline.Exec(t.Context()); err != nil && !errors.As(err, new(redis.Error)) {
		return []error{err}
	}
	for key, read := range reads {
		switch value, err := read.Result(); {
		case err != nil && !errors.Is(err, redis.Nil):
			errs = append(errs, err)
		case value != c[key]:
			t.Fatalf("%s is %q (%v), want %q", key, value, err, c[key])
		}
	}
	return errs
}

func (c contents) verify(t *testing.T, client *redis.Client) {
	t.Helper()
	if errs := c.read(t, client); len(errs) > 0 {
		t.Fatalf("%d of %d reads failed: %v", len(errs), len(c), errs[0])
	}
}
