package resp

import (
	"crypto/tls"
	"errors"
	"net"

	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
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
	lending
	observer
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

	args       [][]byte
	argsCharge int
	// latest is the last command, which is often the next one too.
	latest *command.Spec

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
	} else if lendable := loan.NewSocket(raw); lendable != nil && s.config.Borrow != nil {
		c.raw, c.stream, c.lendable, c.loanAfter = lendable, lendable, lendable, s.firstLoan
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
		switch {
		case c.loanIsDue():
			err = c.lend()
		case c.subscriber != nil:
			err = c.fillOrAnnounce()
		default:
			err = c.fill()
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
	n, err := c.read(c.in[len(c.in):cap(c.in)], c.stall())
	if n == 0 {
		return err
	}
	c.in, c.burst = c.in[:len(c.in)+n], burst{}
	c.noteArrival()
	return nil
}

// stall returns the wait that the client is in until more arrives.
func (c *conn) stall() uint64 {
	switch {
	case c.authenticated && len(c.in) == c.parsed:
		c.stalled = notWaiting
	case c.stalled == notWaiting:
		c.stalled = c.waitingFromNow(forRequest)
	}
	return c.stalled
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

// dispatchAll dispatches the whole commands that have arrived. On a loop it may pause before their end.
func (c *conn) dispatchAll() error {
	c.paused = false
	for count := 0; !c.quitting && !c.broken && !c.paused && !c.leaving; count++ {
		if !c.held {
			if whole, err := c.parse(); !whole {
				return err
			}
		}
		if c.held = false; len(c.args) > 0 {
			c.dispatch(c.args)
		}
		if c.authenticated {
			c.stalled = notWaiting
		}
		c.paused = c.paused || c.lent && count == maxWindow
	}
	return nil
}

// parse makes the next request the arguments, if it is whole.
func (c *conn) parse() (whole bool, err error) {
	size, count, err := c.framer.frame(c.in[c.parsed:])
	if size == 0 {
		return false, err
	}
	if count > cap(c.args) {
		if !c.memory.resize(&c.argsCharge, count*argSize, needed) {
			return false, errOverloaded
		}
		c.args = make([][]byte, 0, count)
	}
	c.args, err = split(c.args[:0], c.in[c.parsed:c.parsed+size])
	c.parsed += size
	return err == nil, err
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
