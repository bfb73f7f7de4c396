package register

import (
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// CheckKey returns ErrTooLarge, with the cause, for a key that a user may not store.
func CheckKey(key []byte) error {
	if len(key) > paxos.MaxKey {
		return fmt.Errorf("key %w: %d bytes, and the limit is %d", ErrTooLarge, len(key), paxos.MaxKey)
	}
	return nil
}

// Batch applies the requests for one key, in order, to one stored value.
type Batch struct {
	codec Codec
	value Value
	env   Env
	// room, unless it is zero, is the most that a write may leave to store.
	room    int
	trial   []byte
	broken  error
	changed bool
}

// Begin starts from a stored value, which has version env.Version. The first
// write gets env.Next, and limit is --max-value.
func (b *Batch) Begin(stored []byte, env Env, limit int) {
	b.env, b.env.Limit, b.room, b.changed = env, limit, 0, false
	b.value, b.broken = b.codec.Decode(stored)
	b.expire()
}

// Confine has the writes fail with ErrNoRoom that would leave more than so many bytes to store.
func (b *Batch) Confine(room int) { b.room = room }

// expire makes expiry a write, so that a slower clock cannot bring the key back.
func (b *Batch) expire() {
	v := &b.value
	expired := b.env.Passed(v.Deadline)
	if expired {
		v.Kind, v.Deadline, v.Data = Absent, 0, nil
	}
	if len(v.Receipts) > 0 && v.ReceiptsUntil < b.env.Earliest() {
		v.Receipts, v.ReceiptsUntil = nil, 0
		expired = expired || v.Kind == Absent
	}
	if expired {
		b.advance()
	}
}

func (b *Batch) advance() {
	b.changed = true
	b.env.Version, b.env.Revision = b.env.Next, b.env.Next
	b.env.Next++
}

// Apply runs one request and sets its Err and Wrote. A failure leaves the value as it was.
func (b *Batch) Apply(r *Request) {
	r.Err, r.Wrote = b.broken, false
	if r.Err != nil || r.Op == nil {
		return
	}
	env := b.env
	if b.value.Kind == Absent {
		env.Version = 0
	}
	next, write := r.Op.Apply(b.value, env)
	if !write {
		return
	}
	if next.Kind == Absent {
		next.Deadline, next.Data = 0, nil
	}
	if next.Receipts == nil {
		next.Receipts, next.ReceiptsUntil = b.value.Receipts, b.value.ReceiptsUntil
	}
	if r.Err = b.codec.Check(next, b.env.Limit); r.Err != nil {
		return
	}
	if b.room != 0 {
		if b.trial = b.codec.Append(b.trial[:0], next); len(b.trial) > b.room {
			r.Err = ErrNoRoom
			return
		}
	}
	b.value, r.Wrote = next, true
	b.advance()
	b.expire()
}

// Changed reports whether there is anything to store.
func (b *Batch) Changed() bool { return b.changed }

// Result appends the value to store to dst, and returns its version.
func (b *Batch) Result(dst []byte) (stored []byte, version uint64) {
	return b.codec.Append(dst, b.value), b.env.Version
}
