package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

type action uint8

const (
	read action = iota
	update
	updateAtLeastOnce
	writeOnce
	compareAndSwap
	remove
	// settleAndRemove also outvotes what a minority holds of an absent key.
	settleAndRemove
	// expire writes a value with a deadline.
	expire
	// oversize writes a value that does not fit.
	oversize
)

func (a action) String() string {
	return [...]string{
		"read", "update", "update-at-least-once", "write-once", "compare-and-swap", "delete", "settle-and-delete", "set-expiring", "set-oversize",
	}[a]
}

type outcome uint8

const (
	// uncertain is also the outcome of an operation that never returned.
	uncertain outcome = iota
	succeeded
	notApplied
)

// operation is one request, and all that became of it.
type operation struct {
	l       *workload
	number  int
	key     *key
	action  action
	request register.Request
	// expected is what a compare-and-swap replaces.
	expected *run

	process *process
	// called and returned are ticks. The latter is zero while it is open.
	called, returned int64
	// calledAt is when the client asked, which may be before a busy process hears of it.
	calledAt time.Duration
	// epoch is its proposer's when it began.
	epoch   uint64
	outcome outcome
	runs    []*run
}

// run is one run of an operation's function. Each writes a value of its own, so
// a value tells which run was chosen, and stands for that run. Nil is the absent value.
type run struct {
	operation *operation
	// attempt counts the operation's runs from 1.
	attempt int
	saw     *run
	// version is that of its write.
	version        uint64
	wrote, deleted bool
	value          register.Value
	// at is when it ran, and ttl how long its value is to last.
	at, ttl time.Duration
}

func (r *run) String() string {
	if r == nil {
		return "absent"
	}
	return fmt.Sprintf("op%d.%d", r.operation.number, r.attempt)
}

// result is the key's value after the run.
func (r *run) result() *run {
	switch {
	case !r.wrote:
		return r.saw
	case r.deleted:
		return nil
	}
	return r
}

func (l *workload) newOperation(k *key, a action) *operation {
	l.operations++
	o := &operation{l: l, number: l.operations, key: k, action: a, expected: k.lastSeen, calledAt: l.w.now}
	o.request = register.Request{Key: k.name, Op: o}
	switch a {
	case read:
		o.request.Mode = register.Read
	case updateAtLeastOnce:
		o.request.Mode = register.UpdateAtLeastOnce
	case settleAndRemove:
		o.request.Mode = register.Settle
	}
	return o
}

func (o *operation) String() string {
	return fmt.Sprintf("op%d (%v %s through %v)", o.number, o.action, o.key.name, o.process.host)
}

// last is the run that counts, or nil if there was none.
func (o *operation) last() *run {
	if len(o.runs) == 0 {
		return nil
	}
	return o.runs[len(o.runs)-1]
}

func (o *operation) begin(p *process, tick int64) {
	o.process, o.called, o.epoch = p, tick, p.core.Config().Epoch
	o.key.operations = append(o.key.operations, o)
	o.l.w.count(operations)
	if o.l.w.trace != nil {
		o.l.w.logf("%v begins", o)
	}
}

// Apply implements register.Op.
func (o *operation) Apply(old register.Value, env register.Env) (register.Value, bool) {
	l, w := o.l, o.l.w
	if o.process.dead() {
		return register.Value{}, false
	}
	if o.returned != 0 {
		w.failf("%v ran after it had returned", o)
	}
	if floor := o.process.core.Config().Floor; env.Next <= floor {
		w.failf("%v is offered version %d, though the floor is %d", o, env.Next, floor)
	}
	r := &run{operation: o, attempt: len(o.runs) + 1, saw: o.identify(old, env), version: env.Next, at: w.now}
	switch o.action {
	case read, oversize:
	case writeOnce:
		r.wrote = r.saw == nil
	case compareAndSwap:
		r.wrote = r.saw == o.expected
	case remove, settleAndRemove:
		r.wrote, r.deleted = r.saw != nil, true
	default:
		r.wrote = true
	}
	if r.wrote && !r.deleted || o.action == oversize {
		r.value = o.newValue()
	}
	if o.action == expire {
		r.ttl = w.between(ms/2, 300*ms).Truncate(ms)
		r.value.Deadline = env.Now + r.ttl.Milliseconds()
	}
	o.runs, l.runs = append(o.runs, r), append(l.runs, r)
	if w.trace != nil {
		w.logf("%v runs on %v, for version %d, and leaves %v", r, r.saw, env.Next, r.result())
	}
	return r.value, r.wrote || o.action == oversize
}

// grows reports whether the operation's last run may have made the value longer.
func (o *operation) grows() bool {
	r := o.last()
	return r != nil && r.wrote && !r.deleted && (r.saw == nil || storedLength(r.value) > storedLength(r.saw.value))
}

func storedLength(v register.Value) int { return len(new(register.Codec).Append(nil, v)) }

func (o *operation) newValue() register.Value {
	l, w := o.l, o.l.w
	v := register.Value{Kind: register.String, Data: binary.LittleEndian.AppendUint32(nil, uint32(len(l.runs)))}
	room := w.profile.maxValue - len(v.Data)
	switch {
	case o.action == oversize:
		v.Data = append(v.Data, l.noise...)
	case room > 256 && w.chance(0.1):
		// This fits only once it is compressed.
		v.Data = append(v.Data, make([]byte, 2*room)...)
	case w.chance(0.5):
		v.Data = append(v.Data, l.noise[:w.IntN(room+1)]...)
	}
	return v
}

// identify finds the run that wrote a value, and checks that the value is as it was written.
func (o *operation) identify(v register.Value, env register.Env) *run {
	if v.Kind == register.Absent {
		return nil
	}
	l := o.l
	if len(v.Data) < 4 || int(binary.LittleEndian.Uint32(v.Data)) >= len(l.runs) {
		l.w.failf("%v saw a value that nobody wrote: %x", o, v.Data)
	}
	r := l.runs[binary.LittleEndian.Uint32(v.Data)]
	switch {
	case !r.wrote || r.operation.key != o.key || !bytes.Equal(v.Data, r.value.Data) || v.Deadline != r.value.Deadline:
		l.w.failf("%v saw a value that nobody wrote to its key: %x", o, v.Data)
	case env.Version != r.version:
		l.w.failf("%v saw %v with version %d, which was written with %d", o, r, env.Version, r.version)
	case v.Deadline != 0 && v.Deadline < env.Now-env.Doubt:
		l.w.failf("%v saw %v after its deadline", o, r)
	}
	return r
}

func (o *operation) end(tick int64) {
	w, err := o.l.w, o.request.Err
	o.returned = tick
	switch {
	// A refusal of the value is an answer too, which only the current state may give.
	case err == nil, errors.Is(err, register.ErrTooLarge):
		o.outcome = succeeded
	case !errors.Is(err, register.ErrUncertain):
		o.outcome = notApplied
	}
	w.mix(uint64(w.now) ^ uint64(o.number)<<40 ^ uint64(o.outcome)<<60)
	if w.trace != nil {
		w.logf("%v ends after %d runs: %v", o, len(o.runs), err)
	}
	if o.outcome != succeeded {
		return
	}
	r := o.last()
	if r == nil || r.wrote != o.request.Wrote || o.action == oversize && err == nil {
		w.failf("%v returned a result that is not that of its last run", o)
	}
	o.key.lastSeen = r.result()
}
