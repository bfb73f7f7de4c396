package resp

import (
	"errors"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

const errNoAuth command.Refusal = "NOAUTH Authentication required."

// errAnswered is returned by a handler that has seen to its reply.
var errAnswered = errors.New("answered")

// handlers run the commands that need a connection, once all before them are
// answered. One writes to c.reply, or returns the error to send instead.
var handlers = map[string]func(*conn, [][]byte) error{
	"auth": (*conn).auth, "hello": (*conn).hello, "client": (*conn).client,
	"reset": (*conn).reset, "quit": (*conn).quit,
	"multi": (*conn).multi, "exec": (*conn).exec, "discard": (*conn).discard,
	"watch": (*conn).watch, "unwatch": (*conn).unwatch,
	"script": (*conn).script,
	"scan":   (*conn).scan, "keys": (*conn).keys, "dbsize": (*conn).dbSize,
	"flushall": (*conn).flushAll, "flushdb": (*conn).flushAll,
	"info": (*conn).info, "config": (*conn).configure, "command": (*conn).describe, "cluster": (*conn).cluster,
	"readonly": (*conn).clusterOption, "readwrite": (*conn).clusterOption, "asking": (*conn).clusterOption,
	"sentinel": (*conn).sentinel, "role": (*conn).role,
	"subscribe": (*conn).subscribe, "psubscribe": (*conn).subscribe, "unsubscribe": (*conn).unsubscribe, "punsubscribe": (*conn).unsubscribe,
}

// neverWaits reports whether a loop may run the command's handler.
func neverWaits(spec *command.Spec) bool {
	return spec.Name == "multi" || spec.Name == "exec" || spec.Name == "discard" || spec.Name == "unwatch"
}

func (c *conn) dispatch(args [][]byte) {
	if c.latest == nil || !command.Is(args[0], c.latest.Name) {
		c.latest = command.Lookup(args[0])
	}
	spec := c.latest
	switch {
	case spec == nil:
		if c.mayWait() {
			c.dispatchAdmin(args)
		}
	case !spec.Accepts(len(args)):
		c.refuse(spec.Name, command.WrongArity(spec.Name))
	case !c.authenticated && !spec.Has(command.BeforeAuth):
		c.refuse(spec.Name, errNoAuth)
	case c.subscriber != nil && !c.reply.RESP3:
		c.whileSubscribed(spec, args)
	case c.queueing && !spec.Has(command.Immediate):
		if err := c.queue(spec, args); err != nil && !c.held {
			c.refuse(spec.Name, err)
		}
	default:
		c.execute(spec, args)
	}
	if c.caching && !c.queueing && (spec == nil || spec.Name != "client") {
		c.invalidate()
	}
}

func (c *conn) execute(spec *command.Spec, args [][]byte) {
	if spec.Has(command.KeyByKey) && len(args) > 2 {
		if c.mayWait() && c.drained() {
			c.finish(spec.Name, c.keyByKey(spec, args[1:]))
		}
		return
	}
	// The first test spares the commands on a key a second look-up.
	if spec.Keys.First == 0 || !spec.Pure() {
		if handle := handlers[spec.Name]; handle != nil {
			if (neverWaits(spec) || c.mayWait()) && c.drained() {
				c.finish(spec.Name, handle(c, args))
			}
			return
		}
	}
	call := command.Call{Spec: spec, Args: args}
	err := c.resolve(&call)
	switch {
	case err != nil:
	case call.Waits():
		if c.mayWait() {
			c.block(call)
		}
		return
	case call.HasKey:
		if !c.keepOrder(call.Key) {
			return
		}
		if err = c.enqueueCall(call); err == nil {
			return
		}
	case (!call.RunsScript() && longest(args) < smallReply || c.mayWait()) && c.drained():
		err = c.runKeyless(command.Job{Call: call})
	}
	if !c.held && c.drained() {
		c.finish(spec.Name, err)
	}
}

func (c *conn) runKeyless(job command.Job) error {
	job.Out = c.reply
	env := register.Env{Time: register.Time{Now: c.server.config.Now()}}
	if job.Apply(register.Value{}, env); errors.Is(job.Err, command.ErrSlow) {
		deadline := time.Now().Add(slowStartLimit)
		if err := c.server.slow.enter(deadline); err != nil {
			return err
		}
		defer c.server.slow.leave()
		applySlowly(&job, register.Value{}, env)
	}
	c.reply = job.Out
	return job.Err
}

func (c *conn) dispatchAdmin(args [][]byte) {
	name := strings.ToUpper(string(args[0][:min(len(args[0]), 64)]))
	admin := c.server.config.Admin[name]
	name = strings.ToLower(name)
	switch {
	case admin == nil:
		c.refuse("unknown", command.Unknown(args))
	case !c.authenticated:
		c.refuse(name, errNoAuth)
	case c.queueing:
		c.refuse(name, command.ErrNotInTransaction)
	default:
		c.drain()
		c.flush()
		bulk, err := admin(c.server.stopped, args[1:])
		if err != nil {
			c.finish(name, err)
			return
		}
		// It may have changed something, so its reply is not refused for its size.
		c.reply.Bulk(bulk)
		c.send()
		c.observe(name, nil)
	}
}

// refuse answers a command that never ran, which spoils a transaction.
func (c *conn) refuse(name string, err error) {
	if !c.drained() {
		return
	}
	if name == "exec" {
		c.endTransaction()
		err = command.Refusal("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(errorReply(err), "ERR "))
	} else if c.queueing {
		c.transaction.Spoil()
	}
	c.finish(name, err)
}

// finish sends c.reply, or err in its place.
func (c *conn) finish(name string, err error) {
	if errors.Is(err, errAnswered) {
		return
	}
	if err == nil {
		err = c.chargeReply()
	}
	if err != nil {
		c.noteFailure(err)
		c.dismiss(err)
		c.discardReply()
		c.reply.Error(errorReply(err))
	}
	c.send()
	if _, refused := errors.AsType[command.Refusal](err); refused {
		err = nil
	}
	c.observe(name, err)
}
