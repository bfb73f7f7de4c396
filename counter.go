package rmwpaxos

import (
	"context"
	"fmt"
	"strconv"
	"sync"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const longestInt64 = len("-9223372036854775808")

var (
	errNotACounter = fmt.Errorf("rmwpaxos: %w: not a decimal integer of 64 bits", ErrWrongType)
	errOverflow    = fmt.Errorf("rmwpaxos: %w", ErrOverflow)
)

// Counter is an int64 in one key, stored in decimal as Redis's INCR stores it.
// An absent key counts as zero. It is safe for concurrent use.
type Counter struct {
	db  *DB
	key []byte
}

// Counter returns the counter in key. It sends nothing.
func (db *DB) Counter(key string) *Counter { return &Counter{db: db, key: []byte(key)} }

// Add adds delta exactly once, and returns the sum. The key keeps its expiry.
// Add does not allocate.
func (c *Counter) Add(ctx context.Context, delta int64) (int64, error) {
	return c.add(ctx, register.Update, delta)
}

// Read returns the count. It does not allocate.
func (c *Counter) Read(ctx context.Context) (int64, error) { return c.add(ctx, register.Read, 0) }

func (c *Counter) add(ctx context.Context, mode register.Mode, delta int64) (int64, error) {
	a := additions.Get().(*addition)
	a.request.Key, a.request.Mode, a.request.Op = c.key, mode, a
	a.list[0], a.delta = &a.request, delta
	err := c.db.submit(ctx, &a.list)
	if err == nil {
		err = a.err
	}
	sum := a.sum
	additions.Put(a)
	if err != nil {
		return 0, err
	}
	return sum, nil
}

// addition holds all the memory that one Add or Read needs.
type addition struct {
	request    register.Request
	list       [1]*register.Request
	delta, sum int64
	err        error
	digits     [longestInt64]byte
}

var additions = sync.Pool{New: func() any { return new(addition) }}

func (a *addition) Apply(old register.Value, _ register.Env) (register.Value, bool) {
	var count int64
	if count, a.err = parseCount(old); a.err != nil || a.request.Mode == register.Read {
		a.sum = count
		return old, false
	}
	if a.sum = count + a.delta; (a.sum < count) != (a.delta < 0) {
		a.err = errOverflow
		return old, false
	}
	return successor(old, strconv.AppendInt(a.digits[:0], a.sum, 10))
}

// parseCount accepts what Redis does: the shortest form alone, so not "+1", "01" or "-0".
func parseCount(v register.Value) (int64, error) {
	if v.Kind != register.String {
		return 0, checkKind(v, register.String)
	}
	if len(v.Data) > longestInt64 {
		return 0, errNotACounter
	}
	var shortest [longestInt64]byte
	count, err := strconv.ParseInt(string(v.Data), 10, 64)
	if err != nil || len(strconv.AppendInt(shortest[:0], count, 10)) != len(v.Data) {
		return 0, errNotACounter
	}
	return count, nil
}
