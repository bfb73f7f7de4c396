package loop

import (
	"crypto/rand"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

const (
	// haltSpin is how long a loop polls for another, before it sleeps. Most halts are shorter than a wake-up.
	haltSpin = 100 * time.Microsecond
	// maxPatience caps the factor by which several loops poll longer than one, since each sees only its share of the work.
	maxPatience = 8
)

// crew is the steppers of one member. Each has a lock of its own, and a halt takes them all.
type crew struct {
	steppers []*stepper
	// crowded says that they may have to share Go's threads, and patience is the factor for their polling.
	crowded  bool
	patience time.Duration

	// halting asks the further loops to wait at the gate, since a polling one would always win its own lock.
	halting atomic.Bool
	gate    sync.RWMutex
	waited  atomic.Int64
	// lent counts the loans of sockets, which go to the loops in turn.
	lent atomic.Uint32
}

func newCrew(loops int, pollAlways bool) *crew {
	c := &crew{crowded: (loops > 1 || pollAlways) && loops >= runtime.GOMAXPROCS(0), patience: 1}
	if loops < runtime.NumCPU() {
		c.patience = time.Duration(min(loops, maxPatience))
	}
	return c
}

// hire makes the steppers, and returns their links.
func (c *crew) hire(o Options) (links []*link.Link, _ error) {
	start := time.Now()
	for i, f := range append([]Fabrics{{o.UDP, o.Verbs}}, o.Further...) {
		config := link.Config{UDP: f.UDP, Verbs: f.Verbs, Loop: i, Policy: o.Policy, MTU: o.MTU, Keys: o.Keys}
		// The others would say the same again.
		if rand.Read(config.Session[:]); i == 0 {
			config.Log = o.Log
		}
		peers, err := link.New(config)
		if err != nil {
			return nil, err
		}
		waiter, err := fabric.NewWaiter(f.UDP, f.Verbs)
		if err != nil {
			return nil, err
		}
		s := c.add(waiter, start)
		if s.pollsAlways = o.PollAlways; len(o.CPUs) > 0 {
			s.pin = func() {
				if err := pin(o.CPUs[i]); err != nil {
					o.Log.Warn("a loop runs unpinned", "cpu", o.CPUs[i], "error", err)
				}
			}
		}
		links = append(links, peers)
	}
	return links, nil
}

func (c *crew) closeWaiters() (err error) {
	for _, s := range c.steppers {
		err = errors.Join(err, s.waiter.Close())
	}
	return err
}

func (c *crew) forCore(further []*link.Link) core.Crew {
	return core.Crew{Links: further, Halt: c.halt, Resume: c.resume, Wake: func(loop int) { c.steppers[loop].wake() }}
}

func (c *crew) halt() {
	start := time.Now()
	c.gate.Lock()
	c.halting.Store(true)
	for _, s := range c.steppers[1:] {
		if !c.spin(start, s.mu.TryLock) {
			s.mu.Lock()
		}
	}
	c.waited.Add(int64(time.Since(start)))
}

func (c *crew) resume() {
	for _, s := range c.steppers[1:] {
		s.mu.Unlock()
	}
	c.halting.Store(false)
	c.gate.Unlock()
}

// awaitResume holds a further loop up for as long as a halt lasts.
func (c *crew) awaitResume() {
	start := time.Now()
	if !c.spin(start, func() bool { return !c.halting.Load() }) {
		c.gate.RLock()
		c.gate.RUnlock() //nolint:staticcheck // The wait is all that is wanted.
	}
	c.waited.Add(int64(time.Since(start)))
}

func (c *crew) spin(start time.Time, done func() bool) bool {
	for !done() {
		if time.Since(start) > haltSpin {
			return false
		}
		c.yield()
	}
	return true
}

// yield is one turn of polling.
func (c *crew) yield() {
	if c.crowded {
		runtime.Gosched()
	}
	fabric.Yield()
}

// stop ends all calls, and reports whether the loops were running.
func (c *crew) stop() bool {
	first := c.steppers[0]
	first.lock()
	defer first.mu.Unlock()
	if first.stopped {
		return false
	}
	first.advance()
	first.core.Halt()
	for _, s := range c.steppers {
		s.inboxMu.Lock()
		s.stopped = true
		s.inboxMu.Unlock()
		s.takeInbox()
	}
	first.core.Stop()
	for _, s := range c.steppers {
		if s != first {
			s.mu.Lock()
			defer s.mu.Unlock()
		}
		s.clients.Stop()
		s.wake()
	}
	return true
}
