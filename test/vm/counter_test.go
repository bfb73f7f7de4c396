//go:build verbs && vm

package vm_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

const counterKey = "counter"

// adder increments the counter, and returns the sum.
type adder func(context.Context) (int64, error)

func redisAdder(t *testing.T, r *localcluster.Replica) adder {
	client := connect(t, r)
	return func(ctx context.Context) (int64, error) {
		reply, err := client.Do(ctx, []byte("INCR"), []byte(counterKey))
		return reply.Int, err
	}
}

func dialAdder(db *rmwpaxos.DB) adder {
	return func(ctx context.Context) (int64, error) { return db.Counter(counterKey).Add(ctx, 1) }
}

// counter remembers every answer to an increment.
type counter struct {
	mu        sync.Mutex
	sums      []int64
	uncertain int
	// byAdder counts the sums that each of the current adders has got.
	byAdder []int
}

// under keeps all the adders racing from before the faults until after them.
func (c *counter) under(t *testing.T, adders []adder, faults func()) {
	t.Helper()
	c.byAdder = make([]int, len(adders))
	racing, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for i, add := range adders {
		running.Go(func() {
			for racing.Err() == nil {
				sum, err := add(t.Context())
				c.mu.Lock()
				switch {
				case err == nil:
					c.sums = append(c.sums, sum)
					c.byAdder[i]++
				case errors.Is(err, rmwpaxos.ErrUncertain):
					c.uncertain++
				case !errors.Is(err, rmwpaxos.ErrUnavailable):
					t.Errorf("adder %d: %v", i, err)
					stop()
				}
				c.mu.Unlock()
				// This leaves the guest's two processors some time for the faults.
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	c.advance(t)
	faults()
	c.advance(t)
}

// advance waits until every adder has succeeded some more times.
func (c *counter) advance(t *testing.T) {
	t.Helper()
	const steps = 10
	c.mu.Lock()
	before := slices.Clone(c.byAdder)
	c.mu.Unlock()
	eventually(t, func() error {
		c.mu.Lock()
		defer c.mu.Unlock()
		for i, count := range c.byAdder {
			if count < before[i]+steps {
				return fmt.Errorf("adder %d has succeeded %d times, not %d", i, count-before[i], steps)
			}
		}
		return nil
	})
}

// wantExact demands that the sums are 1, 2, 3 and so on up to the counter's value, and no outcome in doubt.
func (c *counter) wantExact(t *testing.T, r *localcluster.Replica) {
	t.Helper()
	if c.wantWithinDoubt(t, r); c.uncertain > 0 {
		t.Errorf("%d increments were uncertain, although a quorum was there throughout", c.uncertain)
	}
}

// wantWithinDoubt allows one gap among the sums for each uncertain increment.
func (c *counter) wantWithinDoubt(t *testing.T, r *localcluster.Replica) {
	t.Helper()
	value := readCounter(t, r)
	t.Logf("the counter is %d after %d acknowledged and %d uncertain increments", value, len(c.sums), c.uncertain)
	slices.Sort(c.sums)
	if distinct := len(slices.Compact(slices.Clone(c.sums))); distinct != len(c.sums) {
		t.Errorf("%d sums were returned more than once", len(c.sums)-distinct)
	}
	if highest := slices.Max(c.sums); value < highest || value > int64(len(c.sums)+c.uncertain) {
		t.Errorf("an increment was lost or applied twice; the highest sum was %d", highest)
	}
}

func readCounter(t *testing.T, r *localcluster.Replica) int64 {
	t.Helper()
	reply, err := connect(t, r).Do(t.Context(), []byte("GET"), []byte(counterKey))
	succeed(t, err)
	value, err := strconv.ParseInt(string(reply.Bytes), 10, 64)
	succeed(t, err)
	return value
}
