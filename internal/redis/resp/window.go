package resp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/process/prefetch"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// requestSize is roughly what a request takes without its buffers.
const requestSize = 704

// errPostponed means that a request changed nothing, and is to be run again.
var errPostponed = errors.New("postponed")

// window holds the commands that go to the engine together.
//
// A request may find that it cannot finish there: its reply takes too much
// memory, or its script too much time. It then closes the window, and whatever
// runs after that is postponed too, which keeps the order for each key. The
// first request is never postponed, so each round answers at least one.
type window struct {
	// requests[:queued] are in use, and the rest wait to be used again. The first done are answered.
	requests     []*request
	queued, done int
	scripts      int
	batch        []*register.Request
	closed       atomic.Bool
	// size is the memory of the requests that are not answered yet.
	size atomic.Int64
	// collect, if set, takes the outcomes in place of the client.
	collect func(*request)
}

// request is a job on its way through the engine.
type request struct {
	register.Request
	conn *conn
	job  command.Job
	name string
	args [][]byte
	// first is set on the request whose reply is the next to be sent.
	first bool
	// declined says why the last run had no result.
	declined error
	charge   int
	// slowUntil is when a job that runs off the loop stops trying.
	slowUntil time.Time
	// The buffers start out here, which spares a cache miss each.
	shortArgs  [3][]byte
	shortBytes command.ShortBuffers
}

// Apply runs the job, within the memory that the connection may use.
func (r *request) Apply(old register.Value, env register.Env) (register.Value, bool) {
	c := r.conn
	if c.closed.Load() && !r.first {
		r.declined = errPostponed
		return old, false
	}
	next, write := r.job.Apply(old, env)
	r.declined = r.job.Err
	if size := r.size(); size != r.charge {
		crowded := c.size.Add(int64(size-r.charge)) > maxWindowMemory
		switch {
		case r.first && !c.memory.resize(&r.charge, size, needed):
			r.declined = errOverloaded
			r.job.DropBuffers()
		case !r.first && (crowded || !c.memory.resize(&r.charge, size, convenient)):
			r.declined = errPostponed
			r.job.DropBuffers()
		}
	}
	if r.declined != nil && r.unfinished() {
		c.closed.Store(true)
	}
	return next, write && r.declined == nil
}

func (r *request) size() int { return requestSize + cap(r.args)*argSize + r.job.Buffered() }

// outcome is nil if the job's reply counts.
func (r *request) outcome() error {
	if r.Err != nil {
		return r.Err
	}
	return r.declined
}

func (r *request) unfinished() bool {
	return r.declined != nil && (errors.Is(r.declined, errPostponed) || errors.Is(r.declined, command.ErrSlow))
}

// enqueue adds a request for a key to the window, for the caller to put a job in.
func (c *conn) enqueue(name string, key []byte, writes bool, args [][]byte) (*request, error) {
	if (c.queued == maxWindow || c.scripts == maxWindowScripts) && !c.drained() {
		return nil, errHeld
	}
	if writes && c.retrying != nil {
		return nil, c.retrying
	}
	r := c.spareRequest(len(args))
	if r == nil {
		if !c.drained() {
			return nil, errHeld
		}
		if r = c.spareRequest(len(args)); r == nil {
			return nil, errOverloaded
		}
	}
	c.queued++
	r.name, r.args = name, append(r.args[:0], args...)
	r.Key, r.Mode, r.Err, r.declined = key, register.Read, nil, errPostponed
	if writes {
		r.Mode = register.Update
	}
	r.job.Seed, r.job.Out.RESP3 = rand.Uint64(), c.reply.RESP3
	return r, nil
}

// spareRequest returns the next request with room for its arguments, or nil if memory is short.
func (c *conn) spareRequest(args int) *request {
	if c.queued == len(c.requests) {
		r := &request{conn: c}
		r.Op = r
		r.job.Use(&r.shortBytes)
		c.requests = append(c.requests, r)
	}
	r := c.requests[c.queued]
	c.warm(c.queued + 1)
	if args > cap(r.args) || r.charge == 0 {
		u := convenient
		if c.queued == 0 {
			u = needed
		}
		r.args = nil
		if !c.memory.resize(&r.charge, r.size()+max(args, len(r.shortArgs))*argSize, u) {
			return nil
		}
		if r.args = r.shortArgs[:0]; args > len(r.shortArgs) {
			r.args = make([][]byte, 0, args)
		}
	}
	return r
}

// warm is a hint that a request is needed soon.
func (w *window) warm(i int) {
	if i < len(w.requests) {
		prefetch.Value(w.requests[i])
	}
}

func (c *conn) enqueueCall(call command.Call) error {
	r, err := c.enqueue(call.Spec.Name, call.Key, call.Spec.Has(command.Writes), call.Args)
	if err == nil {
		call.Args = r.args
		r.job.Call = call
		if call.RunsScript() {
			c.scripts++
		}
	}
	return err
}

// keepOrder reports whether a command on key may join the window, which a goroutine sees to.
func (c *conn) keepOrder(key []byte) bool {
	return !c.server.config.StrictOrder || c.queued == 0 || bytes.Equal(c.requests[0].Key, key) || c.drained()
}

// drain runs the window, and answers all of it.
func (c *conn) drain() {
	for !c.answerEnded() {
		if r := c.requests[c.done]; errors.Is(r.declined, command.ErrSlow) {
			c.runSlowly(r)
		} else {
			c.server.config.Engine.Do(context.Background(), c.gather())
		}
	}
}

// answerEnded answers up to the first request that has not ended, and reports whether that emptied the window.
func (c *conn) answerEnded() bool {
	defer c.report()
	for ; c.done < c.queued; c.done++ {
		r := c.requests[c.done]
		if c.done+2 < c.queued {
			c.warm(c.done + 2)
		}
		if r.Err == nil && r.unfinished() && !c.broken {
			return false
		}
		if c.lent && (c.leaving || !c.reserve(len(r.job.Out.Buf))) {
			c.leaving = true
			return false
		}
		if c.collect == nil {
			c.shield(r, c.requests[c.done+1:c.queued])
		}
		c.answer(r)
	}
	c.queued, c.done, c.scripts = 0, 0, 0
	return true
}

// gather returns the unfinished requests, ready for the engine.
func (c *conn) gather() []*register.Request {
	c.batch = c.batch[:0]
	size := 0
	for i, r := range c.requests[c.done:c.queued] {
		size += r.charge
		if r.Err == nil && r.unfinished() {
			r.first, r.declined = i == 0, nil
			c.batch = append(c.batch, &r.Request)
		}
	}
	c.closed.Store(false)
	c.size.Store(int64(size))
	c.windows++
	return c.batch
}

func (c *conn) answer(r *request) {
	switch err := r.outcome(); {
	case c.collect != nil:
		c.collect(r)
	case r.name == "rmw.once" && errors.Is(r.Err, register.ErrTooLarge):
		c.finish(r.name, fmt.Errorf("%w; that includes the key's receipts of the last %v, so wait or raise it", err, command.ReceiptLife))
	case err != nil:
		c.finish(r.name, err)
	default:
		c.emit(r.job.Out.Buf)
		c.count(r.name)
	}
	if r.job.Transaction != nil {
		c.endTransaction()
	}
	// The request must not keep an old input buffer alive.
	clear(r.args)
	r.Key, r.job.Call, r.job.Transaction, r.slowUntil = nil, command.Call{}, nil, time.Time{}
	if r.charge > bulkTransfer || r.charge > 2*requestSize && c.memory.hoarding() {
		r.args = nil
		r.job.DropBuffers()
		c.memory.resize(&r.charge, r.size(), needed)
	}
}

func (c *conn) trimWindow() {
	for _, r := range c.requests {
		c.memory.release(&r.charge)
	}
	c.requests, c.batch = nil, nil
}
