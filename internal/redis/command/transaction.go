package command

import (
	"bytes"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// MaxQueued bounds the commands of a transaction.
const MaxQueued = 1024

// ErrNotInTransaction refuses a command that cannot be part of one update.
const ErrNotInTransaction Refusal = "ERR Command not allowed inside a transaction"

const errAborted Refusal = "EXECABORT Transaction discarded because of previous errors."

// Transaction is what WATCH and MULTI gather for EXEC. All of it is on one key.
type Transaction struct {
	Target
	// Writes reports whether a queued command may write.
	Writes bool

	calls   []Call
	watched *Sighting
	blind   bool
	crossed bool
	spoiled bool
}

// join notes a second key for EXEC to refuse, so that a client that queued blindly learns the cause.
func (t *Transaction) join(key []byte) {
	if !t.HasKey {
		t.Key, t.HasKey = bytes.Clone(key), true
	}
	t.crossed = t.crossed || !bytes.Equal(t.Key, key)
}

// Watch makes EXEC depend on the key not having changed since a sighting. The first one counts.
func (t *Transaction) Watch(key []byte, seen *Sighting) error {
	if t.join(key); t.crossed {
		return errCrossSlot
	}
	if t.watched == nil {
		t.watched = seen
	}
	t.blind = false
	return nil
}

// WatchFailed makes EXEC abort, as after a change, unless a later Watch succeeds.
// A client that pipelined WATCH must not get a transaction without it.
func (t *Transaction) WatchFailed() { t.blind = true }

// Admit refuses a command that cannot be queued.
func (t *Transaction) Admit(spec *Spec) error {
	if !spec.Pure() || spec.Has(alone) {
		return ErrNotInTransaction
	}
	if len(t.calls) == MaxQueued {
		return Refusal(fmt.Sprintf("ERR transaction too large: the limit is %d commands", MaxQueued))
	}
	return nil
}

// Queue adds a resolved call, and keeps its arguments.
func (t *Transaction) Queue(c Call) {
	if c.HasKey {
		t.join(c.Key)
	}
	t.calls, t.Writes = append(t.calls, c), t.Writes || c.Spec.Has(Writes)
}

// Spoil makes EXEC fail, after a command that was refused.
func (t *Transaction) Spoil() { t.spoiled = true }

// Check returns the refusal of EXEC, if any.
func (t *Transaction) Check() error {
	switch {
	case t.spoiled:
		return errAborted
	case t.crossed:
		return errCrossSlot
	}
	return nil
}

// Watching reports whether Watch has succeeded.
func (t *Transaction) Watching() bool { return t.watched != nil }

// MayRun reports whether what was watched is unchanged. That is so without a transaction.
func (t *Transaction) MayRun(env register.Env) bool {
	return t == nil || !t.blind && (t.watched == nil || t.watched.isCurrent(env))
}

func (t *Transaction) run(j *Job) {
	if !t.MayRun(j.env) {
		j.Out.nullArray()
		return
	}
	j.Out.Array(len(t.calls))
	for i := 0; i < len(t.calls) && j.Err == nil; i++ {
		j.Call = t.calls[i]
		j.step(j.Call.Spec, j.Call.Args)
	}
}
