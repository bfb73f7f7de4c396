package command

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// MaxReply bounds the reply of a command, a script or a transaction.
const MaxReply = 8 << 20

// ErrReplyTooLarge means that nothing was applied, because the reply would be over MaxReply.
var ErrReplyTooLarge = fmt.Errorf("reply %w: the limit is %d bytes", register.ErrTooLarge, MaxReply)

// ErrSlow means that a job gave up, and changed nothing, because it needs more
// time than the replica's loop can spare. Run it elsewhere, with Overdue set.
var ErrSlow = errors.New("too slow for the replica's loop")

// quickWork is how many bytes of value a job on the replica's loop may go over.
const quickWork = 256 << 10

// stepWork is what a command counts however small the value.
const stepWork = 128

var errOverdue = errors.New("the transaction or script took too long, and changed nothing; split it")

// Job is a call or a transaction as one register.Op. It can be used again, and keeps its buffers.
type Job struct {
	Call Call
	// Transaction, if set, runs in place of Call.
	Transaction *Transaction
	// Seed decides what the job picks at random, so that each run picks the same.
	Seed uint64
	// Overdue, if set, gives the job its full budget, and says when to give up even so.
	Overdue func() bool

	// Out has the reply of the last run, unless Err is set.
	Out Writer
	// Err says why the last run gave up as a whole, without a write.
	Err error

	value  register.Value
	env    register.Env
	wrote  bool
	work   int
	random rand.PCG
	// borrowed is set while arguments belong to a script, which uses their memory again.
	borrowed bool
	// New data is built in the spare buffer, since the current value may be in the other.
	spare, inUse []byte
	receipts     []byte
}

// Apply runs the job on old.
func (j *Job) Apply(old register.Value, env register.Env) (next register.Value, write bool) {
	j.value, j.env, j.wrote, j.work = old, env, false, 0
	j.Out.Buf, j.Err = j.Out.Buf[:0], nil
	j.random.Seed(j.Seed, 0)
	if j.Transaction != nil {
		j.Transaction.run(j)
	} else {
		j.run(j.Call.Spec, j.Call.Args)
	}
	next, j.value = j.value, register.Value{}
	return next, j.wrote && j.Err == nil
}

func (j *Job) run(spec *Spec, args [][]byte) {
	switch err := spec.run(j, args).(type) { //nolint:errorlint // Refusals are never wrapped, and this is the hot path.
	case nil:
	case Refusal:
		j.Out.Error(string(err))
	default:
		j.Err = err
	}
	if j.env.Passed(j.value.Deadline) {
		j.remove()
	}
	if len(j.value.Data) > register.MaxValue {
		j.tooLarge(uint64(len(j.value.Data)))
	}
	if len(j.Out.Buf) > MaxReply {
		j.Err = ErrReplyTooLarge
	}
}

// step runs one of the job's several commands.
func (j *Job) step(spec *Spec, args [][]byte) {
	if j.afford(stepWork + len(j.value.Data)) {
		j.run(spec, args)
	}
}

// afford reports whether the job may do that much more, and gives up if not.
func (j *Job) afford(work int) bool {
	switch j.work += work; {
	case j.Err != nil:
	case j.Overdue == nil && j.work > quickWork:
		j.Err = ErrSlow
	case j.Overdue != nil && j.Overdue():
		j.Err = errOverdue
	}
	return j.Err == nil
}

// mayGoOn is asked in each turn of a loop that can make a reply far larger than the value.
func (j *Job) mayGoOn() bool {
	switch size := len(j.Out.Buf); {
	case size > MaxReply:
		j.Err = ErrReplyTooLarge
	case size > quickWork && j.Overdue == nil:
		j.Err = ErrSlow
	}
	return j.Err == nil
}

func (j *Job) tooLarge(size uint64) {
	j.Err = fmt.Errorf("value %w: %d bytes, and the limit before compression is %d whatever --max-value is",
		register.ErrTooLarge, size, register.MaxValue)
}

// ShortBuffers are enough for a counter and its reply.
type ShortBuffers struct{ out, spare, inUse [16]byte }

// Use gives a new job its first buffers.
func (j *Job) Use(b *ShortBuffers) { j.Out.Buf, j.spare, j.inUse = b.out[:0], b.spare[:0], b.inUse[:0] }

// Buffered is the memory that the job keeps between runs.
func (j *Job) Buffered() int {
	return cap(j.Out.Buf) + cap(j.spare) + cap(j.inUse) + cap(j.receipts)
}

// DropBuffers frees that memory, and with it the last result.
func (j *Job) DropBuffers() { j.Out.Buf, j.spare, j.inUse, j.receipts = nil, nil, nil, nil }

func (j *Job) exists() bool { return j.value.Kind != register.Absent }

// expect refuses a value of another kind. An absent one passes, with empty data.
func (j *Job) expect(kind register.Kind) error {
	if j.exists() && j.value.Kind != kind {
		return errWrongType
	}
	return nil
}

// buffer returns empty room for data that store will be given.
func (j *Job) buffer() []byte { return j.spare[:0] }

// store changes the data to what was built on buffer, and keeps the deadline.
func (j *Job) store(kind register.Kind, data []byte) {
	j.spare, j.inUse = j.inUse, data
	j.value.Kind, j.value.Data, j.wrote = kind, data, true
}

// replace makes an argument the value.
func (j *Job) replace(data []byte, deadline int64) {
	if j.borrowed {
		j.store(register.String, append(j.buffer(), data...))
		data = j.inUse
	}
	j.value.Kind, j.value.Data, j.value.Deadline, j.wrote = register.String, data, deadline, true
}

// remove reports whether there was a value.
func (j *Job) remove() bool {
	if !j.exists() {
		return false
	}
	j.value.Kind, j.value.Data, j.value.Deadline, j.wrote = register.Absent, nil, 0, true
	return true
}
