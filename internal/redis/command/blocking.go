package command

import (
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Forever is a timeout that never ends.
const Forever = time.Duration(math.MaxInt64)

const errNegativeTimeout Refusal = "ERR timeout is negative"

// Blocked is a call that may have to wait for its key to change. It is a register.Waiter, whose reply is in Out.
type Blocked struct {
	Job
	// Wait lacks only its Waiter and Done.
	Wait    register.Wait
	Timeout time.Duration
	// Stale says that the last run has no reply, and that the wait is to begin again if its client is still there.
	Stale bool
	// Left, if set, is asked before a run takes anything. Gone says that the last run took nothing for that reason.
	Left  func() bool
	Gone  bool
	rule  rule
	phase phase
}

// phase says how far a blocked call has come.
type phase uint8

const (
	waiting phase = iota
	// timedOut has one more run, which answers in any case.
	timedOut
	// deserted has one more run, only to remove its traces.
	deserted
)

// rule is what a blocking command adds to its Spec, whose run is the command without a wait.
type rule interface {
	// step is as in register.Waiter.
	step(b *Blocked, old register.Value, env register.Env) (next register.Value, write, over bool)
	Due(v register.Value, env register.Env) int64
}

// Waits reports whether the call asks to wait.
func (c *Call) Waits() bool {
	return c.Spec.Has(Blocking) && (c.Spec.Name != "rmw.lock" || len(c.Args) > 4)
}

// Block prepares a resolved call that Waits.
func Block(call Call) (*Blocked, error) {
	// A reply is at most a few times the value, so the job need not leave the replica's loop.
	b := &Blocked{Job: Job{Call: call, Overdue: func() bool { return false }}}
	b.Wait = register.Wait{Key: call.Key, Mode: register.Update}
	var err error
	switch args := call.Args; call.Spec.Name {
	case "rmw.wait":
		b.Wait.Mode = register.Read
		b.rule, b.Timeout, err = parseWait(args)
	case "blpop", "brpop":
		b.rule = popRule(register.List)
		b.Timeout, err = parseSeconds(args[len(args)-1])
	case "bzpopmin", "bzpopmax":
		b.rule = popRule(register.SortedSet)
		b.Timeout, err = parseSeconds(args[len(args)-1])
	case "rmw.lock":
		b.rule, b.Wait.Mode = &lockRule{lease.Waiter{Owner: args[2]}}, register.UpdateAtLeastOnce
		b.Timeout, err = parseLockWait(args)
	}
	if b.Timeout == 0 {
		b.TimeOut()
	}
	return b, err
}

// TimeOut makes the next run the last.
func (b *Blocked) TimeOut() { b.phase = timedOut }

// Desert is TimeOut for a client that has left. It reports whether there is any need for that run.
func (b *Blocked) Desert() bool {
	b.phase = deserted
	_, queued := b.rule.(*lockRule)
	return queued && !b.Stale
}

// Step implements register.Waiter.
func (b *Blocked) Step(old register.Value, env register.Env) (next register.Value, write, over bool) {
	b.Out.Buf, b.Err, b.Stale = b.Out.Buf[:0], nil, false
	next, write, over = b.rule.step(b, old, env)
	b.Gone = write && over && b.phase != deserted && b.Left != nil && b.Left()
	return next, write && !b.Gone, over
}

// Due implements register.Waiter.
func (b *Blocked) Due(v register.Value, env register.Env) int64 { return b.rule.Due(v, env) }

func parseMillis(arg []byte) (time.Duration, error) {
	switch ms, ok := ParseInt(arg); {
	case !ok:
		return 0, Refusal("ERR timeout is not an integer or out of range")
	case ms < 0:
		return 0, errNegativeTimeout
	case ms > Forever.Milliseconds():
		return Forever, nil
	default:
		return time.Duration(ms) * time.Millisecond, nil
	}
}

// tokenRule is RMW.WAIT's: the token that the client has.
type tokenRule uint64

func parseWait(args [][]byte) (tokenRule, time.Duration, error) {
	token, ok := ParseInt(args[2])
	if !ok || token < 0 {
		return 0, 0, Refusal("ERR the token is not one that RMW.WAIT returned; start with 0")
	}
	timeout, err := parseMillis(args[3])
	return tokenRule(token), timeout, err
}

func (token tokenRule) step(b *Blocked, old register.Value, env register.Env) (next register.Value, write, over bool) {
	if over = b.phase != waiting || env.Token() != uint64(token); over {
		b.Apply(old, env)
	}
	return old, false, over
}

func (token tokenRule) Due(v register.Value, env register.Env) int64 {
	if env.Token() != uint64(token) {
		return register.AtOnce
	}
	return v.Expiry()
}

// showAll has the command that returns a whole value of each type, with its arguments after the key.
var showAll = map[string][]string{
	"none": {"get"}, "string": {"get"}, "set": {"smembers"}, "hash": {"hgetall"},
	"list": {"lrange", "0", "-1"}, "zset": {"zrange", "0", "-1", "withscores"},
}

func waitForChange(j *Job, args [][]byte) error {
	token, _, err := parseWait(args)
	if err != nil {
		return err
	}
	if j.env.Token() == uint64(token) {
		j.Out.nullArray()
		return nil
	}
	words := showAll[TypeName(j.value.Kind)]
	show := [][]byte{[]byte(words[0]), args[1]}
	for _, word := range words[1:] {
		show = append(show, []byte(word))
	}
	j.Out.Array(2)
	j.Out.Int(int64(j.env.Token()))
	j.run(Lookup(show[0]), show)
	return nil
}

// lockRule is that of RMW.LOCK with WAIT.
type lockRule struct{ lease.Waiter }

func parseLockWait(args [][]byte) (time.Duration, error) {
	switch {
	case len(args) == 4:
		return 0, nil
	case len(args) != 6:
		return 0, WrongArity("rmw.lock")
	case !Is(args[4], "wait"):
		return 0, ErrSyntax
	}
	return parseMillis(args[5])
}

func (r *lockRule) step(b *Blocked, old register.Value, env register.Env) (next register.Value, write, over bool) {
	b.env = env
	if r.TTL, b.Err = b.leaseTime("rmw.lock", b.Call.Args[3]); b.Err != nil {
		return old, false, true
	}
	// This replica may have hung for so long that the client has had its turn elsewhere.
	if b.Stale = b.phase == waiting && b.Wait.Parked && r.Displaced(old, env.Time); b.Stale {
		return old, false, true
	}
	r.Plan = [...]lease.Plan{waiting: lease.Stay, timedOut: lease.LastTry, deserted: lease.Leave}[b.phase]
	switch next, write, over = r.Step(old, env); r.Outcome {
	case lease.Done:
		b.Out.Int(int64(r.Token))
	case lease.NotALock:
		b.Out.Error(string(errNotALock))
	default:
		b.Out.Null()
	}
	return next, write, over
}
