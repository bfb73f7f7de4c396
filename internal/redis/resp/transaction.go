package resp

import (
	"bytes"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// callSize is roughly what a queued command takes without its arguments.
const callSize = 256

var errTransactionSize = command.Refusal(fmt.Sprintf("ERR transaction too large: the limit is %d bytes", maxRequest))

func (c *conn) multi([][]byte) error {
	if c.queueing {
		return command.Refusal("ERR MULTI calls can not be nested")
	}
	c.queueing = true
	c.reply.OK()
	return nil
}

func (c *conn) queue(spec *command.Spec, args [][]byte) error {
	if err := c.transaction.Admit(spec); err != nil {
		return err
	}
	size := c.transactionCharge + callSize
	for _, arg := range args {
		size += argSize + len(arg)
	}
	if size > maxRequest {
		return errTransactionSize
	}
	before := c.transactionCharge
	if !c.memory.resize(&c.transactionCharge, size, needed) {
		return errOverloaded
	}
	call := command.Call{Spec: spec, Args: make([][]byte, len(args))}
	for i, arg := range args {
		call.Args[i] = bytes.Clone(arg)
	}
	if err := c.resolve(&call); err != nil {
		c.memory.resize(&c.transactionCharge, before, needed)
		return err
	}
	c.transaction.Queue(call)
	c.emit([]byte("+QUEUED\r\n"))
	return nil
}

func (c *conn) exec([][]byte) error {
	if !c.queueing {
		return command.Refusal("ERR EXEC without MULTI")
	}
	t := &c.transaction
	err := t.Check()
	switch {
	case err != nil:
	case t.HasKey:
		var r *request
		if r, err = c.enqueue("exec", t.Key, t.Writes, nil); err == nil {
			// Its answer ends the transaction, and no command may come before that.
			if r.job.Transaction, c.paused = t, c.lent; !c.lent {
				c.drain()
			}
			return errAnswered
		}
	case c.mayWait():
		err = c.runKeyless(command.Job{Transaction: t})
	default:
		return errAnswered
	}
	c.endTransaction()
	return err
}

func (c *conn) discard([][]byte) error {
	if !c.queueing {
		return command.Refusal("ERR DISCARD without MULTI")
	}
	return c.unwatch(nil)
}

func (c *conn) watch(args [][]byte) error {
	if c.queueing {
		return command.Refusal("ERR WATCH inside MULTI is not allowed")
	}
	seen := new(command.Sighting)
	err := register.CheckKey(args[1])
	if err == nil {
		err = c.sight(args[1], seen)
	}
	if err != nil {
		c.transaction.WatchFailed()
		return err
	}
	for _, key := range args[1:] {
		if err := c.transaction.Watch(key, seen); err != nil {
			return err
		}
	}
	c.reply.OK()
	return nil
}

// sight reads a key for WATCH. If it is absent, it reads it again in a way that will show a life that it has meanwhile.
func (c *conn) sight(key []byte, seen *command.Sighting) error {
	if err := c.doOne(key, register.Read, seen.Apply).Err; err != nil || !seen.Absent() || c.transaction.Watching() {
		return err
	}
	c.dismissWitness()
	if w := (&register.Witness{Key: bytes.Clone(key), Buried: seen.Buried}); c.server.config.Engine.Summon(w) {
		c.witness, seen.Past = w, w.Past
	}
	seen.Pin = c.witness == nil
	return c.doOne(key, register.Read, seen.Apply).Err
}

func (c *conn) dismissWitness() {
	if c.witness != nil {
		c.server.config.Engine.Dismiss(c.witness)
		c.witness = nil
	}
}

func (c *conn) unwatch([][]byte) error {
	c.endTransaction()
	c.reply.OK()
	return nil
}

func (c *conn) endTransaction() {
	c.dismissWitness()
	c.queueing, c.transaction = false, command.Transaction{}
	c.memory.release(&c.transactionCharge)
}
