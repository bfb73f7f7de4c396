package load

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// Generator is a workload with its clients open.
type Generator struct {
	workload Workload
	keys     *Keyspace
	callers  []*caller
}

// caller is one client and the memory that it needs, so that a run allocates nothing per request.
type caller struct {
	batch
	number  int
	random  *rand.Rand
	samples []sample
	// timer paces a fixed rate, or pauses. Go's own fire no finer than 1 ms.
	timer *fabric.Waiter
}

// Open connects the clients of a workload.
func Open(w Workload, keys *Keyspace, target Target) (*Generator, error) {
	w.Pipeline, w.Keys = cmp.Or(w.Pipeline, 1), cmp.Or(w.Keys, keys.Len())
	g := &Generator{workload: w, keys: keys}
	for n := range w.Clients {
		client, err := target(n, keys)
		if err != nil {
			return nil, errors.Join(err, g.Close())
		}
		c := &caller{
			batch: newBatch(keys, client, w.Pipeline), number: n,
			random: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), samples: make([]sample, 0, heldSamples),
		}
		g.callers = append(g.callers, c)
		if w.Rate > 0 || w.Pause > 0 {
			if c.timer, err = fabric.NewWaiter(); err != nil {
				return nil, errors.Join(err, g.Close())
			}
		}
	}
	return g, nil
}

// Close closes the clients.
func (g *Generator) Close() (err error) {
	for _, c := range g.callers {
		err = cmp.Or(err, c.client.Close())
		if c.timer != nil {
			err = cmp.Or(err, c.timer.Close())
		}
	}
	return err
}

// run is what the callers of one Run share.
type run struct {
	Workload
	start   time.Time
	length  time.Duration
	stopped atomic.Bool
	// freshEnd is the key at which a Fresh run ends.
	freshEnd int
	result   *Result
}

// Run sends load until length has passed or ctx ends, and waits for the last answers.
func (g *Generator) Run(ctx context.Context, length time.Duration) (*Result, error) {
	firstStamp := g.keys.stamps.Load()
	r := &run{Workload: g.workload, length: length, result: newResult(g.workload.Interval), start: time.Now()}
	r.freshEnd = min(int(g.keys.used.Load())+r.Fresh, g.keys.Len())
	defer context.AfterFunc(ctx, func() { r.stopped.Store(true) })()
	errs := make([]error, len(g.callers))
	var calling sync.WaitGroup
	for i, c := range g.callers {
		calling.Go(func() {
			if errs[i] = c.call(r); errs[i] != nil {
				r.stopped.Store(true)
			}
			r.result.record(c.samples)
			g.keys.add(c.tally)
			c.samples, c.tally = c.samples[:0], tally{}
		})
	}
	calling.Wait()
	r.result.Elapsed = time.Since(r.start)
	if r.result.Writes > 0 {
		g.keys.settle(firstStamp)
	}
	return r.result, cmp.Or(errs...)
}

// drawOps reports whether there are keys left.
func (c *caller) drawOps(r *run) bool {
	c.ops = c.ops[:0]
	for range r.Pipeline {
		op := r.draw(c.random, c.number)
		if r.Fresh > 0 {
			if op.Key = int(c.keys.used.Add(1)) - 1; op.Key >= r.freshEnd {
				c.keys.used.Add(-1)
				break
			}
		}
		c.ops = append(c.ops, op)
	}
	return len(c.ops) > 0
}

func (c *caller) call(r *run) error {
	var period, due time.Duration
	if r.Rate > 0 {
		period = max(1, time.Duration(float64(time.Second)*float64(r.Clients*r.Pipeline)/r.Rate))
		due = period * time.Duration(c.number) / time.Duration(r.Clients)
	}
	// waited is how long the caller has gone without a success.
	var waited time.Duration
	now := time.Since(r.start)
	for ; max(now, due) < r.length && !r.stopped.Load(); due += period {
		for until := max(due, now+r.Pause); now < until; now = time.Since(r.start) {
			c.timer.Wait(until - now)
		}
		if !c.drawOps(r) {
			return nil
		}
		began := now
		if period > 0 {
			began = due
		}
		if err := c.do(); err != nil {
			return err
		}
		ended := time.Since(r.start)
		waited, now = waited+ended-now, ended
		s := sample{at: now, latency: now - began, waited: waited}
		if s.count(c.ops); s.reads+s.writes > 0 {
			waited = 0
		}
		if c.samples = append(c.samples, s); len(c.samples) == heldSamples {
			r.result.record(c.samples)
			c.samples, now = c.samples[:0], time.Since(r.start)
		}
	}
	if period > 0 {
		r.result.recordUnsent(due, min(now, r.length), period, r.Pipeline)
	}
	return nil
}
