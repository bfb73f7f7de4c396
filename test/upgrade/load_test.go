//go:build integration

package upgrade_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

const (
	// sharedKey is incremented by all clients, so that proposers of both versions complete each other's writes.
	sharedKey = "shared"
	// stride is how many increments each client must make in each state of the cluster.
	stride = 20
	rest   = 2 * time.Millisecond
)

// load has each client increment the shared counter and, for fast writes, one of its own.
type load struct {
	t       *testing.T
	workers map[string]*worker

	mu       sync.Mutex
	counters map[string]*counter
}

type counter struct {
	sums      map[int]bool
	uncertain int
}

type worker struct {
	stop  context.CancelFunc
	ended chan struct{}
}

func newLoad(t *testing.T) *load {
	return &load{t: t, workers: map[string]*worker{}, counters: map[string]*counter{sharedKey: {sums: map[int]bool{}}}}
}

// add starts a client on the counter named key.
func (l *load) add(key string, c client) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.counters[key] == nil {
		l.counters[key] = &counter{sums: map[int]bool{}}
	}
	ctx, stop := context.WithCancel(l.t.Context())
	w := &worker{stop, make(chan struct{})}
	l.workers[key] = w
	l.t.Cleanup(func() { <-w.ended })
	go func() {
		defer close(w.ended)
		for ; ctx.Err() == nil; time.Sleep(rest) {
			if err := errors.Join(l.increment(c, sharedKey), l.increment(c, key)); err != nil {
				l.t.Errorf("%s: %v", c.name, err)
				return
			}
		}
	}()
}

// remove lets a client's request finish, which would otherwise be left in doubt when its replica stops.
func (l *load) remove(key string) {
	l.workers[key].stop()
	<-l.workers[key].ended
	delete(l.workers, key)
}

func (l *load) increment(c client, key string) error {
	reply, err := c.do("INCR", key)
	l.mu.Lock()
	defer l.mu.Unlock()
	switch counter := l.counters[key]; {
	case errors.Is(err, rmwpaxos.ErrUncertain):
		counter.uncertain++
	case errors.Is(err, rmwpaxos.ErrUnavailable):
	case err != nil:
		return err
	default:
		sum, err := strconv.Atoi(reply)
		if err != nil || counter.sums[sum] {
			return fmt.Errorf("an increment of %s returned %q, which is not a new sum", key, reply)
		}
		counter.sums[sum] = true
	}
	return nil
}

func (l *load) acknowledged(key string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.counters[key].sums)
}

// advance returns once every client has got on.
func (l *load) advance() {
	l.t.Helper()
	goals := map[string]int{}
	for key := range l.workers {
		goals[key] = l.acknowledged(key) + stride
	}
	eventually(l.t, func() error {
		for key, goal := range goals {
			if l.acknowledged(key) < goal {
				return fmt.Errorf("the client of counter %q makes no progress", key)
			}
		}
		return nil
	})
}

// finish stops the clients. Each counter must then hold its acknowledged increments, and none more than those in doubt.
func (l *load) finish(reader client) {
	l.t.Helper()
	for key := range l.workers {
		l.remove(key)
	}
	for key, counter := range l.counters {
		got, err := strconv.Atoi(reader.ask(l.t, "GET", key))
		report := l.t.Logf
		if err != nil || got < len(counter.sums) || got > len(counter.sums)+counter.uncertain {
			report = l.t.Errorf
		}
		report("counter %q is %d, after %d acknowledged and %d uncertain increments", key, got, len(counter.sums), counter.uncertain)
	}
}
