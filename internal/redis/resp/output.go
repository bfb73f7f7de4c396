package resp

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// smallReply is the size up to which a reply goes uncharged. It may report a write, so it is never refused.
const smallReply = 1 << 10

// emit queues bytes for the client.
func (c *conn) emit(p []byte) {
	switch c.answered = true; {
	case c.reserve(len(p)):
		c.out = append(c.out, p...)
	case c.lent:
		// This is a small reply, since a loop reserves room for the others before it answers.
		c.out, c.leaving = slices.Concat(c.out, p), true
	default:
		c.write(p)
	}
}

// reserve makes room for n more bytes of output, by growing the buffer or else by flushing it.
func (c *conn) reserve(n int) bool {
	if size := len(c.out) + n; size > cap(c.out) {
		size = max(size, min(2*cap(c.out), bulkTransfer), 64)
		if size > bulkTransfer || !c.memory.resize(&c.outCharge, size, convenient) {
			c.flush()
		} else {
			c.out = append(make([]byte, 0, size), c.out...)
		}
	}
	return len(c.out)+n <= cap(c.out)
}

// flush writes the output. On a loop it keeps what the socket has no room for.
func (c *conn) flush() {
	sent := len(c.out)
	if !c.lent {
		c.write(c.out)
	} else if sent > 0 && !c.broken {
		var err error
		sent, err = c.lendable.Give(c.out)
		c.broken = err != nil
	}
	c.out = c.out[:copy(c.out, c.out[sent:])]
}

// chargeReply refuses a reply that has grown beyond what there is room for.
func (c *conn) chargeReply() error {
	if len(c.reply.Buf) > command.MaxReply {
		return command.ErrReplyTooLarge
	}
	if len(c.reply.Buf) > smallReply && !c.memory.resize(&c.replyCharge, cap(c.reply.Buf), needed) {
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
