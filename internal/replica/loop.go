package replica

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
)

const (
	// spinTime is how long the loop polls after its last work, before it sleeps.
	spinTime = 150 * time.Microsecond
	// loadGap is the longest time between two pieces of work that makes polling for a third worthwhile.
	loadGap = 500 * time.Microsecond
	// standbyTime is how long the fabrics can go unwatched after a lone caller's last call.
	standbyTime = time.Millisecond
)

// loop runs the node, one step at a time.
//
// Its own goroutine usually takes the steps. But handing a request to that
// goroutine and back costs as much as the round trip itself, so a lone caller
// takes them instead, while the goroutine stands by.
type loop struct {
	waiter *fabric.Waiter
	clock  *clock

	// mu is held for a step, and guards the node and the fields down to the next blank line.
	mu   sync.Mutex
	node *node.Node
	now  time.Duration
	// woke says that a caller was woken in this step.
	woke  bool
	taken []*call

	// inboxMu guards inbox, so that callers do not wait for a step to end.
	inboxMu sync.Mutex
	inbox   []*call
	// stopped is written under both locks.
	stopped bool

	// callers is the calls in flight, and alone how many in a row had no company.
	callers, alone atomic.Int32
	// correction is the cluster's time less the wall clock, in milliseconds.
	correction atomic.Int64
	// quiet says that no other proposer has needed this replica lately.
	quiet atomic.Bool
	// driven says that a caller has run the loop since the goroutine last looked.
	driven atomic.Bool
	// standingBy says that the goroutine waits on resume, and not on the fabrics.
	standingBy atomic.Bool
	resume     chan struct{}
}

func newLoop(n *node.Node, waiter *fabric.Waiter, clock *clock) *loop {
	return &loop{node: n, waiter: waiter, clock: clock, resume: make(chan struct{}, 1)}
}

// step receives a batch, applies it with the inbox, persists and sends. It reports whether there was work.
func (l *loop) step() (busy bool) {
	l.advance()
	busy = l.node.Receive() > 0
	if busy = l.takeInbox() || busy; busy {
		l.advance()
	}
	l.node.Flush()
	if quiet := l.node.Quiet(); quiet != l.quiet.Load() {
		l.quiet.Store(quiet)
	}
	return busy
}

func (l *loop) advance() {
	var wall int64
	l.now, wall = l.clock.read()
	l.node.Advance(l.now, wall)
	if correction := l.node.Time().Now - wall; correction != l.correction.Load() {
		l.correction.Store(correction)
	}
}

func (l *loop) takeInbox() bool {
	l.inboxMu.Lock()
	l.inbox, l.taken = l.taken[:0], l.inbox
	l.inboxMu.Unlock()
	for _, c := range l.taken {
		l.node.Submit(&c.Call)
	}
	clear(l.taken)
	return len(l.taken) > 0
}

// run is the loop's own goroutine. It polls under load and sleeps when idle.
func (l *loop) run() {
	standby := time.NewTimer(standbyTime)
	defer standby.Stop()
	// gap is the time between the last two pieces of work.
	var lastWork, gap time.Duration
	for {
		if l.driven.Swap(false) {
			l.standBy(standby)
			continue
		}
		l.mu.Lock()
		if l.stopped {
			l.mu.Unlock()
			return
		}
		busy := l.step()
		now, deadline, woke, expecting := l.now, l.node.Deadline(), l.woke, l.node.Pending() > 0
		l.woke = false
		l.mu.Unlock()

		if busy = busy || deadline <= now; busy {
			gap, lastWork = now-lastWork, l.clock.monotonic()
		}
		switch {
		case woke:
			// The callers are queued behind this goroutine, and others could take them only after a delay.
			runtime.Gosched()
		case busy:
		case (gap < loadGap || expecting) && now-lastWork < spinTime:
			fabric.Yield()
		default:
			l.waiter.Wait(deadline - now)
		}
	}
}

func (l *loop) standBy(timer *time.Timer) {
	l.standingBy.Store(true)
	timer.Reset(standbyTime)
	select {
	case <-timer.C:
	case <-l.resume:
	}
	l.standingBy.Store(false)
}

// wake has the loop's goroutine take a step soon.
func (l *loop) wake() {
	if l.driven.Load() {
		l.driven.Store(false)
	}
	if l.standingBy.Load() {
		select {
		case l.resume <- struct{}{}:
		default:
		}
	}
	l.waiter.Wake()
}

// with runs f between two steps, unless the loop has stopped.
func (l *loop) with(f func(n *node.Node)) (ran bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	before := l.node.Deadline()
	// Whatever f does to a call, the call has reached the node by then.
	l.takeInbox()
	l.advance()
	f(l.node)
	l.advance()
	l.node.Flush()
	if l.node.Deadline() < before {
		l.wake()
	}
	return true
}

// inspect runs f, which must only read memory, even after the loop has stopped.
func (l *loop) inspect(f func(n *node.Node)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f(l.node)
}

// stop ends all calls, and reports whether the loop was running.
func (l *loop) stop() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	l.inboxMu.Lock()
	l.stopped = true
	l.inboxMu.Unlock()
	l.advance()
	l.takeInbox()
	l.node.Stop()
	l.wake()
	return true
}
