package loop

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

const (
	// spinTime is how long the loop polls after its last work, before it sleeps.
	spinTime = 150 * time.Microsecond
	// loadGap is the longest time between two pieces of work that makes polling for a third worthwhile.
	loadGap = 500 * time.Microsecond
	// standbyTime is how long the fabrics can go unwatched after a lone caller's last call.
	standbyTime = time.Millisecond
)

// stepper runs one loop of the core, one step at a time.
//
// Its own goroutine usually takes the steps. But handing a request to that
// goroutine and back costs as much as the round trip itself, so a lone caller
// takes them instead, while the goroutine stands by.
type stepper struct {
	crew   *crew
	first  bool
	waiter *fabric.Waiter
	clock  *clock
	disk   disk
	// pollsAlways keeps its goroutine awake. pin, if not nil, is called by each goroutine that becomes the loop's.
	pollsAlways bool
	pin         func()
	// goroutines are those that may take steps by themselves, and the background work.
	goroutines sync.WaitGroup

	// mu is held for a step, and guards the core and the fields down to the next blank line.
	mu   sync.Mutex
	core *core.Core
	now  time.Duration
	// woke says that a caller was woken in this step.
	woke  bool
	taken []*call
	// clients are the connections that this loop serves itself.
	clients *loan.Borrower

	// inboxMu guards inbox and errands, so that callers do not wait for a step to end.
	inboxMu sync.Mutex
	inbox   []*call
	errands []func(*core.Core)
	// stopped is written under both locks.
	stopped bool

	// callers is the calls in flight, and alone how many in a row had no company.
	callers, alone atomic.Int32
	// correction is the cluster's time less the wall clock, in milliseconds.
	correction atomic.Int64
	// quiet says that no other proposer, and no client on a lent socket, has needed this replica lately.
	quiet atomic.Bool
	// driven says that a caller has run the loop since the goroutine last looked.
	driven atomic.Bool
	// standingBy says that the goroutine waits on resume, and not on the fabrics.
	standingBy atomic.Bool
	resume     chan struct{}
}

func (c *crew) add(waiter *fabric.Waiter, start time.Time) *stepper {
	s := &stepper{crew: c, first: len(c.steppers) == 0, waiter: waiter, clock: &clock{start: start, checked: -wallRefresh}, resume: make(chan struct{}, 1)}
	s.clients, c.steppers = s.newBorrower(), append(c.steppers, s)
	return s
}

func (s *stepper) isHalted() bool { return !s.first && s.crew.halting.Load() }

func (s *stepper) lock() {
	if s.isHalted() {
		s.crew.awaitResume()
	}
	s.mu.Lock()
}

// step receives a batch, applies it with the inbox and the clients' commands, persists, sends and answers.
// It reports whether there was work.
func (s *stepper) step() (busy bool) {
	s.advance()
	busy = s.core.Receive()
	busy = s.takeInbox() || busy
	if busy = s.clients.Listen(s.now) || busy; s.core.AwaitsTime() {
		s.advance()
	}
	s.core.Flush()
	// The other voters work while the replies are written.
	busy = s.clients.Answer() || busy
	if quiet := s.core.Quiet() && s.now-s.clients.Heard() > clientQuietTime; quiet != s.quiet.Load() {
		s.quiet.Store(quiet)
	}
	return busy
}

func (s *stepper) advance() {
	var wall int64
	s.now, wall = s.clock.read()
	s.core.Advance(s.now, wall)
	if correction := s.core.Time().Now - wall + s.clock.skew.Milliseconds(); correction != s.correction.Load() {
		s.correction.Store(correction)
	}
}

func (s *stepper) takeInbox() bool {
	s.inboxMu.Lock()
	s.inbox, s.taken = s.taken[:0], s.inbox
	errands := s.errands
	s.errands = nil
	s.inboxMu.Unlock()
	for _, c := range s.taken {
		s.core.Submit(&c.Call)
	}
	clear(s.taken)
	for _, run := range errands {
		run(s.core)
	}
	return len(s.taken)+len(errands) > 0
}

// run is the loop's own goroutine. It polls under load and sleeps when idle.
func (s *stepper) run() {
	if s.pin != nil {
		s.pin()
	}
	standby := time.NewTimer(standbyTime)
	defer standby.Stop()
	// gap is the time between the last two pieces of work.
	var lastWork, gap time.Duration
	for {
		if s.driven.Swap(false) {
			s.standBy(standby)
			continue
		}
		s.lock()
		if s.stopped {
			s.mu.Unlock()
			return
		}
		s.disk.offered = true
		busy := s.step()
		write, crowded := s.disk.kept, s.core.Held() > loneReplies
		s.disk.offered, s.disk.kept = false, nil
		now, deadline, woke, expecting := s.now, s.deadline(), s.clients.Woke() || s.woke, s.core.Pending() > 0
		s.woke, woke = false, s.core.Watches().Woke() || woke
		s.mu.Unlock()

		if busy = busy || deadline <= now; busy {
			gap, lastWork = now-lastWork, s.clock.monotonic()
		}
		switch {
		case write != nil && deadline <= now:
			s.handOver(write)
			runtime.Gosched()
		case write != nil:
			if woke {
				runtime.Gosched()
			}
			if !s.write(write) {
				return
			}
			if crowded {
				// On a busy host, whoever was kept waiting adds to the next batch.
				fabric.Yield()
			}
		case woke && s.pin == nil:
			// The callers are queued behind this goroutine, and others could take them only after a delay.
			runtime.Gosched()
		case busy:
		case s.pollsAlways, (gap < s.crew.patience*loadGap || expecting) && now-lastWork < s.crew.patience*spinTime:
			s.crew.yield()
		default:
			s.waiter.Wait(deadline - now)
		}
	}
}

func (s *stepper) standBy(timer *time.Timer) {
	s.standingBy.Store(true)
	timer.Reset(standbyTime)
	select {
	case <-timer.C:
	case <-s.resume:
	}
	s.standingBy.Store(false)
}

// wake has the loop's goroutine take a step soon.
func (s *stepper) wake() {
	if s.driven.Load() {
		s.driven.Store(false)
	}
	if s.standingBy.Load() {
		select {
		case s.resume <- struct{}{}:
		default:
		}
	}
	s.waiter.Wake()
}

// with runs f between two steps, unless the loop has stopped.
func (s *stepper) with(f func(c *core.Core)) (ran bool) {
	s.lock()
	defer s.mu.Unlock()
	if s.stopped {
		return false
	}
	before := s.core.Deadline()
	// Whatever f does to a call, the call has reached the core by then.
	s.takeInbox()
	s.advance()
	f(s.core)
	s.advance()
	s.core.Flush()
	if s.core.Deadline() < before || s.clients.Due() {
		s.wake()
	}
	return true
}

// withAll is with for the first loop, while the others stand still.
func (s *stepper) withAll(f func(c *core.Core)) (ran bool) {
	return s.with(func(c *core.Core) {
		c.Halt()
		f(c)
	})
}

// inspect runs f, which must only read memory, even after the loop has stopped.
func (s *stepper) inspect(f func(c *core.Core)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f(s.core)
}
