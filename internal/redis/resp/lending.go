package resp

import (
	"errors"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// A loop runs the same code as the connection's goroutine, but cannot wait. So before a command
// changes anything, it asks drained or mayWait. If the answer is no, it is held, and dispatched again later.

const (
	// firstLoan is how many windows a goroutine runs before it lends its socket. So
	// a connection that only asks for PING or the status never depends on a loop.
	firstLoan = 2
	// A loan of fewer than shortLoan windows was not worth its system calls, and doubles the wait for the next, up to latestLoan.
	shortLoan  = 8
	latestLoan = 1024
)

// errHeld is returned in place of doing what a loop cannot do now.
var errHeld = errors.New("held")

// lending is a connection's dealings with a loop.
type lending struct {
	// windows counts those that ran since the socket last changed hands. The next loan is due after loanAfter.
	windows, loanAfter int
	// held says that the arguments are a command that is still to be dispatched.
	held bool
	// paused says that dispatching stopped before the input ran out, and caughtUp that all input is answered.
	paused, caughtUp bool
	// leaving says that the goroutine has to go on, and failure is the end that it is to report.
	leaving bool
	failure error
}

// drained reports whether all commands before this one are answered. A goroutine sees to that.
func (c *conn) drained() bool {
	if !c.lent {
		c.drain()
	} else if c.queued > 0 {
		c.held, c.paused = true, true
	}
	return c.queued == 0
}

// mayWait reports whether this is the connection's goroutine, and calls for it if not.
func (c *conn) mayWait() bool {
	if c.lent {
		c.held, c.paused, c.leaving = true, true, true
	}
	return !c.lent
}

func (c *conn) loanIsDue() bool {
	return c.lendable != nil && c.windows >= c.loanAfter && c.authenticated && c.subscriber == nil && !c.caching && len(c.backlog) == 0
}

// lend takes the place of fill. It returns with whatever the loop has left undone.
func (c *conn) lend() error {
	c.lent, c.caughtUp, c.windows = true, true, 0
	c.server.config.Borrow(c.lendable, c)
	c.wait.Store(notWaiting)
	if c.loanAfter = min(2*c.loanAfter, latestLoan); c.windows >= shortLoan {
		c.loanAfter = c.server.firstLoan
	}
	c.lent, c.leaving, c.windows = false, false, 0
	c.drain()
	if c.failure == nil && c.caughtUp {
		return c.fill()
	}
	return c.failure
}

// Turn implements loan.Client. It reads at most once, and dispatches at most a window's worth of commands.
func (c *conn) Turn() (loan.Need, []*register.Request) {
	if c.caughtUp {
		if len(c.in)-c.parsed >= bulkTransfer {
			return loan.Goroutine, nil
		}
		c.caughtUp, c.failure = false, c.fill()
	}
	if c.failure == nil && c.answerEnded() && !c.leaving {
		c.failure = c.dispatchAll()
	}
	switch {
	case c.failure != nil || c.leaving || c.quitting || c.broken:
		return loan.Goroutine, nil
	case c.queued > 0 && errors.Is(c.requests[c.done].declined, command.ErrSlow):
		return loan.Goroutine, nil
	case c.queued > 0:
		return loan.Outcomes, c.gather()
	case c.paused:
		return loan.Time, nil
	}
	if c.flush(); len(c.out) > 0 || c.broken || c.server.closing.Load() {
		return loan.Goroutine, nil
	}
	c.trim()
	c.caughtUp = true
	c.wait.Store(c.stall())
	return loan.Input, nil
}
