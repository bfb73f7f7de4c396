package core

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// maxPending bounds a loop's requests that have not ended.
const maxPending = 1 << 16

var errOverloaded = fmt.Errorf("%w: overloaded, with %d requests waiting", register.ErrUnavailable, maxPending)

// Call is some requests that a caller waits for together.
type Call struct {
	Requests []*register.Request
	// Done is called once all have ended, on the loop that the call was submitted to. It must not call back into the core.
	Done func()
	// Mending has the keys that this member abstains on decided by a majority of the others. It cannot be cancelled.
	Mending bool

	remaining int
}

// calls finds the call that a request belongs to, by the request's ticket. That also names the call's loop.
type calls struct {
	byTicket []*Call
	free     []uint32
	// submitted are the requests that the proposer does not have yet.
	submitted []*register.Request
	// away counts the requests that other loops have.
	away int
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

func (c *Core) requestDone(r *register.Request) {
	if r.Err != nil {
		r.Err = c.blameAbsence(r.Err)
	}
	if home := int(r.Ticket % paxos.MaxLoops); home != c.loop {
		p := c.parcelFor(home)
		p.ended = append(p.ended, r)
		return
	}
	c.calls.requestDone(r)
}

func (c *calls) requestDone(r *register.Request) {
	ticket := r.Ticket / paxos.MaxLoops
	call := c.byTicket[ticket]
	if call.remaining--; call.remaining == 0 {
		c.byTicket[ticket], c.free = nil, append(c.free, ticket)
		call.Done()
	}
}

// Submit queues a call's requests, for the Flush after the next Advance to start. Those for
// the keys of other loops run there, at the same time.
func (c *Core) Submit(call *Call) {
	if len(call.Requests) == 0 || c.Pending() >= maxPending {
		for _, r := range call.Requests {
			r.Err = errOverloaded
		}
		call.Done()
		return
	}
	call.remaining = len(call.Requests)
	ticket := c.calls.add(call)*paxos.MaxLoops + uint32(c.loop)
	for _, r := range call.Requests {
		if r.Ticket = ticket; call.Mending && c.mend(r) {
			continue
		}
		if loop := c.LoopOf(r.Key); loop == c.loop {
			c.calls.submitted = append(c.calls.submitted, r)
		} else {
			p := c.parcelFor(loop)
			p.started = append(p.started, r)
			c.calls.away++
			c.stats.Crossed++
		}
	}
}

// handOver gives the proposer the requests of all new calls at once.
func (c *Core) handOver() {
	if calls := &c.calls; len(calls.submitted) > 0 {
		c.proposer.Submit(calls.submitted...)
		clear(calls.submitted)
		calls.submitted = calls.submitted[:0]
		if !c.clock.known {
			c.ask(greetVoters)
		}
	}
}

// cancellation names a request without touching it, since it may have ended and be in use again.
type cancellation struct {
	request *register.Request
	key     []byte
	ticket  uint32
}

// Cancel ends a call, if it has not ended: now, but for its requests on other loops.
func (c *Core) Cancel(call *Call) {
	if call.remaining == 0 {
		return
	}
	// Done hands the call back to its owner, so nothing of it is read after the first request may have ended.
	var own []cancellation
	for _, r := range call.Requests {
		if loop, which := c.LoopOf(r.Key), (cancellation{r, bytes.Clone(r.Key), r.Ticket}); loop == c.loop {
			own = append(own, which)
		} else {
			p := c.parcelFor(loop)
			p.cancelled = append(p.cancelled, which)
		}
	}
	c.post()
	for _, which := range own {
		c.cancel(which)
	}
}

func (c *Core) cancel(which cancellation) {
	is := func(r *register.Request) bool { return r == which.request && r.Ticket == which.ticket }
	if at := slices.IndexFunc(c.calls.submitted, is); at >= 0 {
		c.calls.submitted = slices.Delete(c.calls.submitted, at, at+1)
		c.proposer.Submit(which.request)
	}
	c.proposer.Cancel(which.key, is)
}

// Pending is the number of this loop's requests that have not ended.
func (c *Core) Pending() int { return c.proposer.Pending() + len(c.calls.submitted) + c.calls.away }

// Stop ends all requests and listings, and tells the other voters how far the file has come.
// It is for the first loop. No loop may be given a call from now on.
func (c *Core) Stop() {
	c.Halt()
	// A request goes to the loop of its key, and comes back.
	for range 3 {
		for _, l := range c.loops {
			l.takeMail()
			l.handOver()
			l.proposer.CancelAll()
			l.post()
		}
	}
	if c.mender != nil {
		c.mender.CancelAll()
	}
	c.stopListings()
	for _, l := range c.loops {
		l.watches.hub.Stop(errStopped)
		l.proposer.SendTrail()
	}
	c.heartbeat.next = c.now
	c.heartbeat.nextHello = c.now
	c.Flush()
	// The second time is for what a backlog had held up.
	for range 2 {
		c.Halt()
		for _, l := range c.loops {
			l.awaitDisk()
		}
		c.Flush()
	}
}
