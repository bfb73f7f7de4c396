package resp

import (
	"crypto/tls"
	"errors"
	"net"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

const (
	smallInput = 2 << 10
	// Buffers grow to this size merely to save system calls.
	bulkTransfer = 64 << 10
	// argSize is what an argument takes besides its bytes: a slice header.
	argSize = 24
)

// conn is one client. Every buffer has a charge beside it, which its account has granted.
type conn struct {
	socket
	session
	window
	burst
	steering
	id int64
	// listening says that a subscriber waits for input. The server's lock guards it.
	listening bool

	// in[parsed:] has not been parsed. Commands in the window alias what is before it.
	in       []byte
	parsed   int
	inCharge int
	framer   framer
	// stalled is the wait that began when the client last left a request unfinished, or was a stranger.
	stalled uint64
	// arrived is when the input was read, if anyone observes.
	arrived time.Time

	args       [][]byte
	argsCharge int

	// reply is where the connection's own commands write.
	reply       command.Writer
	replyCharge int
	out         []byte
	outCharge   int
	quitting    bool
}

func newConn(s *Server, raw net.Conn, id int64) *conn {
	c := &conn{id: id}
	c.server, c.raw, c.stream = s, raw, raw
	if s.config.TLS != nil {
		c.stream = tls.Server(raw, s.config.TLS)
	}
	c.memory.pool, c.aheadDone = &s.memory, make(chan struct{}, 1)
	c.setAuthenticated(s.config.Password == "")
	return c
}

func (c *conn) serve() {
	defer c.close()
	defer c.dismissWitness()
	// The handshake is a wait of its own, since even a client that needs no password must finish it.
	if secure, ok := c.stream.(*tls.Conn); ok {
		c.wait.Store(c.waitingFromNow(forRequest))
		if err := secure.Handshake(); err != nil {
			c.server.warn("TLS handshake failed", "client", c.raw.RemoteAddr(), "error", err)
			return
		}
	}
	for !c.quitting && !c.broken {
		var err error
		if c.subscriber == nil {
			err = c.fill()
		} else {
			err = c.fillOrAnnounce()
		}
		if err == nil {
			err = c.dispatchAll()
		}
		c.drain()
		if err != nil {
			c.hangUp(err)
		}
		c.flush()
		c.trim()
	}
}

func (c *conn) hangUp(cause error) {
	c.quitting = true
	if errors.Is(cause, errHTTP) {
		c.server.warn("refused an HTTP request on the Redis port", "client", c.raw.RemoteAddr())
	}
	if _, refused := errors.AsType[command.Refusal](cause); refused || errors.Is(cause, errOverloaded) {
		c.reply.Error(errorReply(cause))
		c.send()
	}
}

// fill reads once.
func (c *conn) fill() error {
	if err := c.makeRoom(); err != nil {
		return err
	}
	switch {
	case c.authenticated && len(c.in) == 0:
		c.stalled = notWaiting
	case c.stalled == notWaiting:
		c.stalled = c.waitingFromNow(forRequest)
	}
	n, err := c.read(c.in[len(c.in):cap(c.in)], c.stalled)
	if n == 0 {
		return err
	}
	c.in, c.burst = c.in[:len(c.in)+n], burst{}
	if c.server.config.Observe != nil {
		c.arrived = time.Now()
	}
	return nil
}

// makeRoom drops what has been parsed. The buffer grows with what has arrived, never with what was announced.
func (c *conn) makeRoom() error {
	rest, size := c.in[c.parsed:], cap(c.in)
	switch {
	case len(rest) == size:
		// The framer refuses a request before it outgrows this.
		size = min(max(2*size, smallInput), maxRequest+smallInput)
		if !c.memory.resize(&c.inCharge, size, needed) {
			return errOverloaded
		}
	case len(c.in) == size && size < bulkTransfer && c.memory.resize(&c.inCharge, 2*size, convenient):
		size *= 2
	}
	if size != cap(c.in) {
		c.in = append(make([]byte, 0, size), rest...)
		clear(c.args[:cap(c.args)])
	} else if c.parsed > 0 {
		c.in = append(c.in[:0], rest...)
	}
	c.parsed = 0
	return nil
}

func (c *conn) dispatchAll() error {
	for !c.quitting && !c.broken {
		size, count, err := c.framer.frame(c.in[c.parsed:])
		if size == 0 {
			return err
		}
		if count > cap(c.args) {
			if !c.memory.resize(&c.argsCharge, count*argSize, needed) {
				return errOverloaded
			}
			c.args = make([][]byte, 0, count)
		}
		if c.args, err = split(c.args[:0], c.in[c.parsed:c.parsed+size]); err != nil {
			return err
		}
		if c.parsed += size; len(c.args) > 0 {
			c.dispatch(c.args)
		}
		if c.authenticated {
			c.stalled = notWaiting
		}
	}
	return nil
}

// emit queues bytes for the client.
func (c *conn) emit(p []byte) {
	c.answered = true
	if size := len(c.out) + len(p); size > cap(c.out) {
		size = max(size, min(2*cap(c.out), bulkTransfer), 64)
		if size > bulkTransfer || !c.memory.resize(&c.outCharge, size, convenient) {
			c.flush()
		} else {
			c.out = append(make([]byte, 0, size), c.out...)
		}
	}
	if len(p) > cap(c.out) {
		c.write(p)
	} else {
		c.out = append(c.out, p...)
	}
}

func (c *conn) flush() {
	c.write(c.out)
	c.out = c.out[:0]
}

// chargeReply refuses a reply that has grown beyond what there is room for.
func (c *conn) chargeReply() error {
	// One that is this small may report a write, so it is never refused.
	const uncharged = 1 << 10
	if len(c.reply.Buf) > command.MaxReply {
		return command.ErrReplyTooLarge
	}
	if len(c.reply.Buf) > uncharged && !c.memory.resize(&c.replyCharge, cap(c.reply.Buf), needed) {
		return errOverloaded
	}
	return nil
}

// send queues the connection's own reply.
func (c *conn) send() {
	c.emit(c.reply.Buf)
	c.discardReply()
}

func (c *conn) discardReply() {
	if c.reply.Buf = c.reply.Buf[:0]; cap(c.reply.Buf) > 256 {
		c.reply.Buf = nil
		c.memory.release(&c.replyCharge)
	}
}

// trim frees the buffers that a burst has left behind.
func (c *conn) trim() {
	if !c.memory.hoarding() {
		return
	}
	c.trimWindow()
	c.args, c.out = nil, nil
	c.memory.release(&c.argsCharge)
	c.memory.release(&c.outCharge)
	if rest := c.in[c.parsed:]; len(rest) < smallInput && cap(c.in) > smallInput {
		c.in, c.parsed = append(make([]byte, 0, smallInput), rest...), 0
		c.memory.resize(&c.inCharge, smallInput, needed)
	}
}
