package replica

import (
	"context"
	"fmt"
	"sync"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

// aloneCalls is how many calls in a row must have had no company before a caller runs the loop.
const aloneCalls = 8

var errClosed = fmt.Errorf("%w: the replica is closed", register.ErrUnavailable)

// call is one Do.
type call struct {
	node.Call
	loop *loop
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
		c.loop.woke = true
		c.ended <- struct{}{}
	}
}

// Do implements register.Engine.
func (r *Replica) Do(ctx context.Context, requests []*register.Request) {
	if err := ctx.Err(); err != nil {
		fail(requests, fmt.Errorf("%w: %w", register.ErrUnavailable, err))
		return
	}
	c := calls.Get().(*call)
	c.loop, c.done = r.loop, false
	for _, request := range requests {
		if request.Err = register.CheckKey(request.Key); request.Err == nil {
			c.Requests = append(c.Requests, request)
		}
	}
	r.loop.do(ctx, c)
	clear(c.Requests)
	c.Requests, c.loop = c.Requests[:0], nil
	calls.Put(c)
}

func fail(requests []*register.Request, err error) {
	for _, r := range requests {
		r.Err = err
	}
}

func (l *loop) do(ctx context.Context, c *call) {
	defer l.callers.Add(-1)
	var waiting bool
	switch alone := l.alone.Load(); {
	case l.callers.Add(1) > 1:
		if alone != 0 {
			l.alone.Store(0)
		}
		waiting = l.enqueue(c)
	case alone < aloneCalls:
		l.alone.Add(1)
		waiting = l.enqueue(c)
	case !l.quiet.Load():
		waiting = l.enqueue(c)
	default:
		waiting = l.drive(c)
	}
	if waiting {
		l.wake()
		l.await(ctx, c)
	}
}

// enqueue leaves the call to the loop's goroutine, and reports whether there is anything to wait for.
func (l *loop) enqueue(c *call) bool {
	l.inboxMu.Lock()
	defer l.inboxMu.Unlock()
	if l.stopped {
		fail(c.Requests, errClosed)
		return false
	}
	c.waiting = true
	l.inbox = append(l.inbox, c)
	return true
}

// drive runs the loop for one call. It gives up, and reports that there is something
// to wait for, once the answer is slow or other callers have come.
func (l *loop) drive(c *call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		fail(c.Requests, errClosed)
		return false
	}
	c.waiting = false
	l.driven.Store(true)
	l.node.Submit(&c.Call)
	l.advance()
	l.node.Flush()
	if !l.standingBy.Load() {
		// The goroutine may be asleep until a deadline that this call brings forward.
		l.waiter.Wake()
	}
	for lastWork := l.clock.monotonic(); !c.done; {
		switch {
		case l.step() || c.done:
			lastWork = l.now
		case l.now-lastWork > 2*spinTime || l.callers.Load() > 1:
			c.waiting = true
			return true
		default:
			fabric.Yield()
		}
	}
	return false
}

func (l *loop) await(ctx context.Context, c *call) {
	if ctx.Done() == nil {
		<-c.ended
		return
	}
	select {
	case <-c.ended:
	case <-ctx.Done():
		// The loop ends the requests, since only it knows whether they were sent.
		l.with(func(n *node.Node) { n.Cancel(&c.Call) })
		<-c.ended
		for _, r := range c.Requests {
			if r.Err != nil {
				r.Err = fmt.Errorf("%w: %w", r.Err, ctx.Err())
			}
		}
	}
}
