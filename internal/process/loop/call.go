package loop

import (
	"context"
	"fmt"
	"sync"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// aloneCalls is how many calls in a row must have had no company before a caller runs the loop.
const aloneCalls = 8

var errClosed = fmt.Errorf("%w: the replica is closed", register.ErrUnavailable)

// call is one Do.
type call struct {
	core.Call
	stepper *stepper
	// waiting says that the caller waits on ended. Otherwise it runs the loop, and looks at done.
	waiting, done bool
	ended         chan struct{}
}

var calls = sync.Pool{New: func() any {
	c := &call{ended: make(chan struct{}, 1)}
	c.Done = c.end
	return c
}}

func (c *call) end() {
	if c.done = true; c.waiting {
		c.stepper.woke = true
		c.ended <- struct{}{}
	}
}

// Do implements register.Engine.
func (l *Loop) Do(ctx context.Context, requests []*register.Request) {
	if err := ctx.Err(); err != nil {
		fail(requests, fmt.Errorf("%w: %w", register.ErrUnavailable, err))
		return
	}
	c := calls.Get().(*call)
	c.stepper, c.done = l.stepper, false
	if len(requests) > 0 {
		c.stepper = l.stepperOf(requests[0].Key)
	}
	for _, request := range requests {
		if request.Err = register.CheckKey(request.Key); request.Err == nil {
			c.Requests = append(c.Requests, request)
		}
	}
	c.stepper.do(ctx, c)
	clear(c.Requests)
	c.Requests, c.stepper = c.Requests[:0], nil
	calls.Put(c)
}

func fail(requests []*register.Request, err error) {
	for _, r := range requests {
		r.Err = err
	}
}

func (s *stepper) do(ctx context.Context, c *call) {
	defer s.callers.Add(-1)
	begin := s.enqueue
	switch alone := s.alone.Load(); {
	case s.callers.Add(1) > 1:
		if alone != 0 {
			s.alone.Store(0)
		}
	case alone < aloneCalls:
		s.alone.Add(1)
	// A caller must not wait for a disk, so it could not make the write.
	case s.quiet.Load() && !s.disk.used.Load():
		begin = s.drive
	}
	if begin(c) {
		s.wake()
		s.await(ctx, c)
	}
}

// enqueue leaves the call to the loop's goroutine, and reports whether there is anything to wait for.
func (s *stepper) enqueue(c *call) bool {
	s.inboxMu.Lock()
	defer s.inboxMu.Unlock()
	if s.stopped {
		fail(c.Requests, errClosed)
		return false
	}
	c.waiting = true
	s.inbox = append(s.inbox, c)
	return true
}

// drive runs the loop for one call. It gives up, and reports that there is something
// to wait for, once the answer is slow or other callers have come.
func (s *stepper) drive(c *call) bool {
	s.lock()
	defer s.mu.Unlock()
	if s.stopped {
		fail(c.Requests, errClosed)
		return false
	}
	c.waiting = false
	s.driven.Store(true)
	s.core.Submit(&c.Call)
	s.advance()
	s.core.Flush()
	if !s.standingBy.Load() {
		// The goroutine may be asleep until a deadline that this call brings forward.
		s.waiter.Wake()
	}
	// No answer can be here yet, and a voter on this core needs it for one.
	s.crew.yield()
	for lastWork := s.clock.monotonic(); !c.done; {
		switch {
		case s.step() || c.done:
			lastWork = s.now
		case s.now-lastWork > 2*spinTime || s.callers.Load() > 1 || s.isHalted():
			c.waiting = true
			return true
		default:
			s.crew.yield()
		}
	}
	// The call may have set off a watcher, whose read must not wait for the standby to end.
	if s.core.Pending() > 0 || s.core.AwaitsTime() || s.clients.Due() {
		s.wake()
	}
	return false
}

func (s *stepper) await(ctx context.Context, call *call) {
	if ctx.Done() == nil {
		<-call.ended
		return
	}
	select {
	case <-call.ended:
	case <-ctx.Done():
		// The loop ends the requests, since only it knows whether they were sent.
		s.with(func(c *core.Core) { c.Cancel(&call.Call) })
		<-call.ended
		for _, r := range call.Requests {
			if r.Err != nil {
				r.Err = fmt.Errorf("%w: %w", r.Err, ctx.Err())
			}
		}
	}
}
