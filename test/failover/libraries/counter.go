package libraries

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"
)

// Tags are hash tags in each third of the hash slots, so that a Cluster client needs each of three replicas.
var Tags = []string{"{b}", "{c}", "{a}"}

// Counter increments through one client, one call at a time, and checks every reply.
//
// A plain counter goes on to a new key after each error, so that the doubt of one failed call cannot hide
// another that was applied twice. A numbered counter repeats a failed call with RMW.ONCE, and has no doubt.
type Counter struct {
	Client   Client
	Key      string
	Numbered bool
	Pause    time.Duration

	mu sync.Mutex
	// counts has the successes on each key.
	counts []int64
	// mark is when Mark was called. recovered is when a call that began after it first succeeded.
	mark, recovered time.Time
	lastError       error
	wrong           error
}

func (c *Counter) key(generation int) string { return c.Key + ":" + strconv.Itoa(generation) }

// Run counts until stop is closed and a call has succeeded, or until ctx ends.
func (c *Counter) Run(ctx context.Context, stop <-chan struct{}) {
	c.counts = []int64{0}
	for ctx.Err() == nil {
		ok := c.increment(ctx)
		select {
		case <-stop:
			if ok {
				return
			}
		default:
		}
		time.Sleep(c.Pause)
	}
}

func (c *Counter) increment(ctx context.Context) bool {
	generation := len(c.counts) - 1
	next, words := c.counts[generation]+1, []string{"INCR", c.key(generation)}
	if c.Numbered {
		words = append([]string{"RMW.ONCE", c.Key, strconv.FormatInt(next, 10)}, words...)
	}
	began := time.Now()
	value, err := c.Client.Do(ctx, words...)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		if c.lastError = err; errors.Is(err, ErrCrashed) {
			c.wrong = err
		}
		if !c.Numbered {
			c.counts = append(c.counts, 0)
		}
		return false
	}
	if c.counts[generation] = next; value != next && c.wrong == nil {
		c.wrong = fmt.Errorf("increment %d of %s answered %d", next, c.key(generation), value)
	}
	if c.recovered.IsZero() && began.After(c.mark) {
		c.recovered = time.Now()
	}
	return true
}

// Mark starts the time that Await reports.
func (c *Counter) Mark() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.mark, c.recovered = time.Now(), time.Time{}
}

// Await returns how long after Mark a call that began after it first succeeded.
func (c *Counter) Await(ctx context.Context) (time.Duration, error) {
	for ; ; time.Sleep(10 * time.Millisecond) {
		c.mu.Lock()
		took, done, lastError, wrong := c.recovered.Sub(c.mark), !c.recovered.IsZero(), c.lastError, c.wrong
		c.mu.Unlock()
		switch {
		case wrong != nil || done:
			return took, wrong
		case ctx.Err() != nil:
			return 0, errors.Join(fmt.Errorf("%s does not count: %w", c.Key, ctx.Err()), lastError)
		}
	}
}

// Verify compares what is stored with what was answered, after Run has returned. It also returns the number of successes.
func (c *Counter) Verify(read func(key string) (int64, error)) (successes int64, err error) {
	for generation, count := range c.counts {
		stored, err := read(c.key(generation))
		if err != nil {
			return 0, err
		}
		// Every key but the last had one call that failed.
		if stored != count && (stored != count+1 || generation == len(c.counts)-1) {
			return 0, fmt.Errorf("%s is %d after %d increments", c.key(generation), stored, count)
		}
		successes += count
	}
	return successes, c.wrong
}
