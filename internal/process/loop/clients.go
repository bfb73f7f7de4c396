package loop

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// clientQuietTime is how long after a client's command a lone caller leaves the steps to the loop's goroutine.
const clientQuietTime = 20 * time.Millisecond

// Borrow has a loop serve a client's socket, and returns when the client needs its goroutine again.
func (l *Loop) Borrow(socket *loan.Socket, client loan.Client) {
	steppers := l.stepper.crew.steppers
	steppers[l.stepper.crew.lent.Add(1)%uint32(len(steppers))].clients.Borrow(socket, client)
}

func (s *stepper) newBorrower() *loan.Borrower {
	return loan.NewBorrower(loan.Loop{
		Waiter: s.waiter, Clock: s.clock.monotonic,
		Submit: func(call *core.Call) { s.core.Submit(call) },
		Post:   func(f func()) bool { return s.post(func(*core.Core) { f() }) },
	})
}

// deadline is when a step has work even if nothing arrives.
func (s *stepper) deadline() time.Duration {
	if s.clients.Due() {
		return s.now
	}
	return s.core.Deadline()
}
