package resp

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

var errShuttingDown = fmt.Errorf("%w: the replica is stopping; wait at another", register.ErrUnavailable)

// parked is a command that waits in the engine, while its connection's goroutine watches the socket.
type parked struct {
	*command.Blocked
	conn   *conn
	charge int
	ended  chan struct{}
}

// Step runs the command, within the memory that the connection may use.
func (b *parked) Step(old register.Value, env register.Env) (next register.Value, write, over bool) {
	next, write, over = b.Blocked.Step(old, env)
	if !b.conn.memory.resize(&b.charge, b.Buffered(), needed) {
		b.DropBuffers()
		b.Err = errOverloaded
	}
	return next, write && b.Err == nil, over || b.Err != nil
}

// block runs a call that waits, once all before it are answered.
func (c *conn) block(call command.Call) {
	c.drain()
	job, err := command.Block(call)
	b := &parked{Blocked: job, conn: c, ended: make(chan struct{}, 1)}
	b.Wait.Waiter, b.Wait.Done, b.Out.RESP3 = b, b.done, c.reply.RESP3
	b.Wait.Parks = func() {
		c.server.blocked.Add(1)
		// After a pause of the process, the engine may run before the connection's goroutine has seen the close.
		// A command that need not wait is not asked, since its client may have closed only its sending half.
		b.Left = c.hungUp
	}
	if err == nil && call.Spec.Has(command.Writes) {
		err = c.retrying
	}
	if err == nil {
		c.flush()
		err = b.run()
		// The wait is the client's choice, and no latency of the server's.
		c.noteArrival()
	}
	if err == nil {
		c.emit(b.Out.Buf)
		c.observe(call.Spec.Name, nil)
	} else {
		c.finish(call.Spec.Name, err)
	}
	c.memory.release(&b.charge)
}

func (b *parked) done() {
	if b.Wait.Parked {
		b.conn.server.blocked.Add(-1)
	}
	b.conn.interruptRead()
	b.ended <- struct{}{}
}

// run returns nil if there is a reply, and errAnswered if there is nobody to send one to.
func (b *parked) run() error {
	c := b.conn
	var deadline time.Time
	if b.Timeout != command.Forever {
		deadline = time.Now().Add(b.Timeout)
	}
	defer func() { _ = c.raw.SetReadDeadline(time.Time{}) }()
	gone := b.await(deadline)
	for b.Wait.Over && b.Stale && !gone {
		soon := time.Now().Add(tick / 10)
		_ = c.raw.SetReadDeadline(soon)
		if gone = !c.listen(func() bool { return true }, soon); !gone {
			gone = b.await(deadline)
		}
	}
	switch {
	case b.Wait.Err != nil || b.Wait.Over && !b.Stale:
	case gone:
		return b.desert()
	// A lock's waiter keeps its place, for the client to take up at another replica.
	case c.server.closing.Load():
		return errShuttingDown
	default:
		b.TimeOut()
		b.runOnce()
	}
	if b.Wait.Err != nil {
		return b.Wait.Err
	}
	if b.Gone {
		return b.desert()
	}
	return b.Err
}

func (b *parked) desert() error {
	if b.conn.quitting = true; b.Desert() {
		b.runOnce()
	}
	return errAnswered
}

// await has the engine wait until the command is over, the deadline has come, the server closes or the client is gone.
func (b *parked) await(deadline time.Time) (gone bool) {
	c, engine := b.conn, b.conn.server.config.Engine
	_ = c.raw.SetReadDeadline(deadline)
	engine.Begin(&b.Wait)
	gone = c.broken || !c.listen(func() bool { return len(b.ended) > 0 }, deadline)
	if len(b.ended) == 0 {
		engine.End(&b.Wait)
	}
	<-b.ended
	return gone
}

func (b *parked) runOnce() {
	b.conn.server.config.Engine.Begin(&b.Wait)
	<-b.ended
}

// listen takes input into the backlog until a read is interrupted or times out. It
// reports false if the client has left. With a full backlog it cannot tell, and asks ended instead.
func (s *socket) listen(ended func() bool, deadline time.Time) (connected bool) {
	// An idle client costs no buffer.
	var first [1]byte
	for !s.server.closing.Load() {
		last := len(s.backlog) - 1
		var n int
		var err error
		switch {
		case last >= 0 && len(s.backlog[last]) < cap(s.backlog[last]):
			chunk := s.backlog[last]
			n, err = s.stream.Read(chunk[len(chunk):cap(chunk)])
			s.backlog[last] = chunk[:len(chunk)+n]
		case last < 0 || len(s.backlog)*backlogChunk < maxBacklog && s.memory.resize(&s.backlogCharge, (len(s.backlog)+1)*backlogChunk, convenient):
			size := backlogChunk
			if last < 0 {
				size = smallInput // which is small enough to go uncharged
			}
			if n, err = s.stream.Read(first[:]); n > 0 {
				s.backlog = append(s.backlog, append(make([]byte, 0, size), first[0]))
			}
		case ended() || !deadline.IsZero() && time.Now().After(deadline):
			return true
		default:
			time.Sleep(tick / 10)
		}
		if err != nil {
			return errors.Is(err, os.ErrDeadlineExceeded)
		}
	}
	return true
}
