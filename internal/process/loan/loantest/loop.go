// Package loantest has a loop that borrows sockets in front of any engine.
package loantest

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Loop sleeps whenever it can, and with no timer, so that a lost wake-up shows.
type Loop struct {
	*loan.Borrower
	engine     register.Engine
	waiter     *fabric.Waiter
	start      time.Time
	goroutines sync.WaitGroup
	// calls reaches the goroutines that wait for work, so that a call allocates nothing.
	calls chan *core.Call

	mu sync.Mutex

	postMu  sync.Mutex
	posted  []func()
	stopped bool
}

// Start runs a loop until the test ends.
func Start(t testing.TB, engine register.Engine) *Loop {
	waiter, err := fabric.NewWaiter()
	if err != nil {
		t.Fatal(err)
	}
	l := &Loop{engine: engine, waiter: waiter, start: time.Now(), calls: make(chan *core.Call)}
	l.Borrower = loan.NewBorrower(loan.Loop{Waiter: waiter, Clock: l.now, Submit: l.submit, Post: l.post})
	l.goroutines.Go(l.run)
	t.Cleanup(func() {
		l.postMu.Lock()
		l.stopped = true
		l.postMu.Unlock()
		waiter.Wake()
		l.goroutines.Wait()
		if err := waiter.Close(); err != nil {
			t.Error(err)
		}
	})
	return l
}

func (l *Loop) now() time.Duration { return time.Since(l.start) }

func (l *Loop) run() {
	defer close(l.calls)
	for l.step() {
	}
}

func (l *Loop) step() (running bool) {
	l.postMu.Lock()
	posted, stopped := l.posted, l.stopped
	l.posted = nil
	l.postMu.Unlock()

	l.mu.Lock()
	for _, f := range posted {
		f()
	}
	if stopped {
		l.Stop()
	}
	l.Listen(l.now())
	l.Answer()
	due := l.Due()
	l.mu.Unlock()
	if !due && !stopped {
		l.waiter.Wait(time.Hour)
	}
	return !stopped
}

func (l *Loop) post(f func()) bool {
	l.postMu.Lock()
	defer l.postMu.Unlock()
	if !l.stopped {
		l.posted = append(l.posted, f)
		l.waiter.Wake()
	}
	return !l.stopped
}

func (l *Loop) submit(call *core.Call) {
	select {
	case l.calls <- call:
	default:
		l.goroutines.Go(func() { l.work(call) })
	}
}

func (l *Loop) work(call *core.Call) {
	for ; call != nil; call = <-l.calls {
		l.engine.Do(context.Background(), call.Requests)
		l.mu.Lock()
		call.Done()
		l.mu.Unlock()
		l.waiter.Wake()
	}
}
