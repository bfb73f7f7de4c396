package libraries

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// Crowd is every library counting at one target.
type Crowd struct {
	// counters are in the order of All.
	counters [][]*Counter
	clients  []Client
	stop     chan struct{}
	cancel   context.CancelFunc
	running  sync.WaitGroup
}

// Gather starts, for each library and tag, a plain counter and if asked a numbered one.
func Gather(ctx context.Context, t Target, numberedToo bool, pause time.Duration) (*Crowd, error) {
	c := &Crowd{stop: make(chan struct{})}
	ctx, c.cancel = context.WithCancel(ctx)
	for _, library := range All() {
		client, err := library.connect(ctx, t)
		if err != nil {
			c.Close()
			return nil, fmt.Errorf("%s: %w", library.Name, err)
		}
		var counters []*Counter
		for _, tag := range Tags {
			counters = append(counters, &Counter{Client: client, Key: tag + library.Name, Pause: pause})
			if numberedToo {
				counters = append(counters, &Counter{Client: client, Key: tag + library.Name + ", numbered", Numbered: true, Pause: pause})
			}
		}
		for _, counter := range counters {
			c.running.Go(func() { counter.Run(ctx, c.stop) })
		}
		c.clients, c.counters = append(c.clients, client), append(c.counters, counters)
	}
	return c, nil
}

// connect returns a client that has been answered. On a busy machine, the set-ups' timeouts can fail a start.
func (l Library) connect(ctx context.Context, t Target) (client Client, err error) {
	for range 10 {
		if client, err = l.Connect(ctx, t); err != nil {
			continue
		}
		if _, err = client.Do(ctx, "EXISTS", "anything"); err == nil {
			return client, nil
		}
		client.Close()
	}
	return nil, err
}

// Recover returns, in the order of All, how long it takes from now until all of a library's counters have counted.
func (c *Crowd) Recover(ctx context.Context) (times []time.Duration, err error) {
	for _, counters := range c.counters {
		for _, counter := range counters {
			counter.Mark()
		}
	}
	for _, counters := range c.counters {
		var longest time.Duration
		for _, counter := range counters {
			took, failure := counter.Await(ctx)
			longest, err = max(longest, took), errors.Join(err, failure)
		}
		times = append(times, longest)
	}
	return times, err
}

// Verify ends the counting, and checks every key. It also returns the number of successes.
func (c *Crowd) Verify(read func(key string) (int64, error)) (successes int64, err error) {
	close(c.stop)
	c.running.Wait()
	for _, counters := range c.counters {
		for _, counter := range counters {
			count, failure := counter.Verify(read)
			successes, err = successes+count, errors.Join(err, failure)
		}
	}
	return successes, err
}

// Close ends the counters and the clients.
func (c *Crowd) Close() {
	c.cancel()
	c.running.Wait()
	for _, client := range c.clients {
		client.Close()
	}
}
