package resp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

var (
	errBusy      = fmt.Errorf("%w: overloaded with long scripts and transactions", register.ErrUnavailable)
	errContended = fmt.Errorf("%w: the key kept changing while this long script or transaction ran", register.ErrUnavailable)
)

// gate admits as many at once as its capacity.
type gate chan struct{}

func (g gate) enter(deadline time.Time) error {
	select {
	case g <- struct{}{}:
		return nil
	default:
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case g <- struct{}{}:
		return nil
	case <-timer.C:
		return errBusy
	}
}

func (g gate) leave() { <-g }

// resolve finds the call's key and its script, or says why it is not to run here.
func (c *conn) resolve(call *command.Call) error {
	err := c.resolveLocally(call)
	if err != nil && errors.Is(err, command.ErrNoScript) {
		if !c.mayWait() {
			return errHeld
		}
		if c.server.findScript(call.ScriptSHA()) {
			err = c.resolveLocally(call)
		}
	}
	if err == nil && c.server.config.Cluster && call.HasKey {
		return c.redirect(call)
	}
	return err
}

// resolveLocally lets few large requests compile at once, since a syntax tree is many times its source. A loop compiles none.
func (c *conn) resolveLocally(call *command.Call) error {
	const smallSource = 1 << 10
	if c.lent {
		return call.Resolve(c.server.scripts.Known())
	}
	if call.Spec.MayCompile() && longest(call.Args) > smallSource {
		if err := c.server.compiling.enter(time.Now().Add(slowStartLimit)); err != nil {
			return err
		}
		defer c.server.compiling.leave()
	}
	return call.Resolve(&c.server.scripts)
}

func longest(args [][]byte) (size int) {
	for _, arg := range args {
		size = max(size, len(arg))
	}
	return size
}

func applySlowly(job *command.Job, old register.Value, env register.Env) (register.Value, bool) {
	deadline := time.Now().Add(slowRunLimit)
	job.Overdue = func() bool { return time.Now().After(deadline) }
	defer func() { job.Overdue = nil }()
	return job.Apply(old, env)
}

func (c *conn) doOne(key []byte, mode register.Mode, op register.OpFunc) register.Request {
	r := register.Request{Key: key, Mode: mode, Op: op}
	c.server.config.Engine.Do(context.Background(), []*register.Request{&r})
	return r
}

// runSlowly runs a job that the replica's loop has no time for on a copy of the
// value, and stores the result if the value is still the same. If it is not, the
// job starts over on the loop: it may only have been unlucky with the scheduler.
func (c *conn) runSlowly(r *request) {
	if r.slowUntil.IsZero() {
		r.slowUntil = time.Now().Add(slowStartLimit)
	} else if time.Now().After(r.slowUntil) {
		r.declined = errContended
		return
	}
	if r.declined = c.server.slow.enter(r.slowUntil); r.declined != nil {
		return
	}
	defer c.server.slow.leave()

	var base register.Value
	var baseEnv register.Env
	read := c.doOne(r.Key, register.Read, func(old register.Value, env register.Env) (register.Value, bool) {
		base, baseEnv = old, env
		base.Data, base.Receipts = bytes.Clone(old.Data), bytes.Clone(old.Receipts)
		return old, false
	})
	if r.Err = read.Err; r.Err != nil {
		return
	}
	next, write := applySlowly(&r.job, base, baseEnv)
	if r.declined = r.job.Err; r.declined == nil && !c.memory.resize(&r.charge, r.size(), needed) {
		r.declined = errOverloaded
	}
	if r.declined != nil {
		r.job.DropBuffers()
	} else if write {
		commit := c.doOne(r.Key, register.Update, func(old register.Value, env register.Env) (register.Value, bool) {
			// An absent value has no version, but it may have gained receipts.
			return next, env.Version == baseEnv.Version && bytes.Equal(old.Receipts, base.Receipts) && r.job.Transaction.MayRun(env)
		})
		if r.Err, r.Wrote = commit.Err, commit.Wrote; !r.Wrote {
			r.declined = errPostponed
		}
	}
}

// script is SCRIPT.
func (c *conn) script(args [][]byte) error {
	sub, err := subcommand("script", args, map[string]int{"load": 3, "exists": -3, "flush": -2})
	if err != nil {
		return err
	}
	switch sub {
	case "help":
		c.help("script")
	case "load":
		loaded, err := c.server.loadScript(args[2])
		if err != nil {
			return err
		}
		// The others could ask for it, but not once this replica has died.
		c.server.ask(keepScript, args[2])
		c.reply.Text(loaded.SHA())
	case "exists":
		c.reply.Array(len(args) - 2)
		for _, sha := range args[2:] {
			c.reply.Flag(c.server.findScript(sha))
		}
	case "flush":
		if !flushOptions(args[2:]) {
			return command.Refusal("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		}
		c.server.scripts.Flush()
		c.server.ask(flushScripts, nil)
		c.reply.OK()
	}
	return nil
}
