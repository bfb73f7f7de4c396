package core

import (
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// maxPending bounds the requests that have not ended.
const maxPending = 1 << 16

var errOverloaded = fmt.Errorf("%w: overloaded, with %d requests waiting", register.ErrUnavailable, maxPending)

// Call is some requests that a caller waits for together.
type Call struct {
	Requests []*register.Request
	// Done is called once all have ended. It must not call back into the core.
	Done func()
	// Mending has the keys that this member abstains on decided by a majority of the others. It cannot be cancelled.
	Mending bool

	remaining int
}

// calls finds the call that a request belongs to, by the request's ticket.
type calls struct {
	byTicket []*Call
	free     []uint32
	// submitted are the requests that the proposer does not have yet.
	submitted []*register.Request
}

func (c *calls) add(call *Call) uint32 {
	if last := len(c.free) - 1; last >= 0 {
		ticket := c.free[last]
		c.free, c.byTicket[ticket] = c.free[:last], call
		return ticket
	}
	c.byTicket = append(c.byTicket, call)
	return uint32(len(c.byTicket) - 1)
}

func (c *calls) requestDone(r *register.Request) {
	ticket := r.Ticket
	call := c.byTicket[ticket]
	if call.remaining--; call.remaining == 0 {
		c.byTicket[ticket], c.free = nil, append(c.free, ticket)
		call.Done()
	}
}

// Submit queues a call's requests, for the Flush after the next Advance to start.
func (c *Core) Submit(call *Call) {
	if len(call.Requests) == 0 || c.Pending() >= maxPending {
		for _, r := range call.Requests {
			r.Err = errOverloaded
		}
		call.Done()
		return
	}
	call.remaining = len(call.Requests)
	ticket := c.calls.add(call)
	for _, r := range call.Requests {
		if r.Ticket = ticket; !call.Mending || !c.mend(r) {
			c.calls.submitted = append(c.calls.submitted, r)
		}
	}
}

// handOver gives the proposer the requests of all new calls at once.
func (c *Core) handOver() {
	if calls := &c.calls; len(calls.submitted) > 0 {
		c.proposer.Submit(calls.submitted...)
		clear(calls.submitted)
		calls.submitted = calls.submitted[:0]
		if h := &c.heartbeat; !c.clock.known && c.now >= h.eagerUntil {
			c.greetSoon()
		}
	}
}

// Cancel ends a call now, if it has not ended.
func (c *Core) Cancel(call *Call) {
	// Done hands the call back to its owner, so nothing of it is read after the last request.
	requests, remaining := call.Requests, call.remaining
	for i := 0; remaining > 0 && i < len(requests); i++ {
		before := c.Pending()
		if at := slices.Index(c.calls.submitted, requests[i]); at >= 0 {
			c.calls.submitted = slices.Delete(c.calls.submitted, at, at+1)
			c.proposer.Submit(requests[i])
		}
		c.proposer.Cancel(requests[i])
		remaining -= before - c.Pending()
	}
}

// Pending is the number of requests that have not ended.
func (c *Core) Pending() int { return c.proposer.Pending() + len(c.calls.submitted) }

// Stop ends all requests and listings, and tells the other voters how far the file has come.
func (c *Core) Stop() {
	c.handOver()
	c.proposer.CancelAll()
	if c.mender != nil {
		c.mender.CancelAll()
	}
	c.stopListings()
	c.watches.hub.Stop(errStopped)
	c.proposer.SendTrail()
	c.heartbeat.next = c.now
	c.heartbeat.nextHello = c.now
	c.Flush()
	// The second time is for what a backlog had held up.
	for range 2 {
		c.awaitDisk()
		c.Flush()
	}
}
