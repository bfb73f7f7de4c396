package node

import (
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

// maxPending bounds the requests that have not ended.
const maxPending = 1 << 16

var errOverloaded = fmt.Errorf("%w: overloaded, with %d requests waiting", register.ErrUnavailable, maxPending)

// Call is some requests that a caller waits for together.
type Call struct {
	Requests []*register.Request
	// Done is called once all have ended. It must not call back into the node.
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
func (n *Node) Submit(call *Call) {
	if len(call.Requests) == 0 || n.Pending() >= maxPending {
		for _, r := range call.Requests {
			r.Err = errOverloaded
		}
		call.Done()
		return
	}
	call.remaining = len(call.Requests)
	ticket := n.calls.add(call)
	for _, r := range call.Requests {
		if r.Ticket = ticket; !call.Mending || !n.mend(r) {
			n.calls.submitted = append(n.calls.submitted, r)
		}
	}
}

// handOver gives the proposer the requests of all new calls at once.
func (n *Node) handOver() {
	if c := &n.calls; len(c.submitted) > 0 {
		n.proposer.Submit(c.submitted...)
		clear(c.submitted)
		c.submitted = c.submitted[:0]
		if h := &n.heartbeat; !n.clock.known && n.now >= h.eagerUntil {
			n.greetSoon()
		}
	}
}

// Cancel ends a call now, if it has not ended.
func (n *Node) Cancel(call *Call) {
	// Done hands the call back to its owner, so nothing of it is read after the last request.
	requests, remaining := call.Requests, call.remaining
	for i := 0; remaining > 0 && i < len(requests); i++ {
		before := n.Pending()
		if at := slices.Index(n.calls.submitted, requests[i]); at >= 0 {
			n.calls.submitted = slices.Delete(n.calls.submitted, at, at+1)
			n.proposer.Submit(requests[i])
		}
		n.proposer.Cancel(requests[i])
		remaining -= before - n.Pending()
	}
}

// Pending is the number of requests that have not ended.
func (n *Node) Pending() int { return n.proposer.Pending() + len(n.calls.submitted) }

// Stop ends all requests and listings, and tells the other voters how far the file has come.
func (n *Node) Stop() {
	n.handOver()
	n.proposer.CancelAll()
	if n.mender != nil {
		n.mender.CancelAll()
	}
	n.stopListings()
	n.sendTrail()
	n.heartbeat.next = n.now
	n.heartbeat.nextHello = n.now
	n.Flush()
}
