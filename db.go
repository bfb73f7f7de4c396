package rmwpaxos

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// DB is a way into a cluster. It is safe for concurrent use.
type DB struct {
	engine register.Engine
	close  func() error
	// life ends at Close.
	life context.Context
	// locksContended says that the last Lock had to wait.
	locksContended atomic.Bool
}

func newDB(engine register.Engine, closeEngine func() error) *DB {
	life, end := context.WithCancel(context.Background())
	return &DB{engine: engine, life: life, close: sync.OnceValue(func() error {
		end()
		return closeEngine()
	})}
}

// Close stops the replica or the client. Locks that are still held are lost,
// and free once their time has run out. Closing again returns the same result.
func (db *DB) Close() error { return db.close() }

// admit refuses a call that comes too late.
func (db *DB) admit(ctx context.Context) error {
	if db.life.Err() != nil {
		return fmt.Errorf("rmwpaxos: %w", ErrClosed)
	}
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("rmwpaxos: %w: %w", ErrUnavailable, err)
	}
	return nil
}

// submit serves a list of one request. The caller owns the list, so that it can pool it.
func (db *DB) submit(ctx context.Context, list *[1]*register.Request) error {
	if err := db.admit(ctx); err != nil {
		return err
	}
	db.engine.Do(ctx, list[:])
	if err := list[0].Err; err != nil {
		return fmt.Errorf("rmwpaxos: %w", err)
	}
	return nil
}

// step is a register.Op that may also fail or panic.
type step func(old register.Value, env register.Env) (next register.Value, write bool, err error)

// call is one request, and how the last run of its step ended. Earlier runs may
// have seen a stale value, so neither their errors nor their panics count.
type call struct {
	request register.Request
	list    [1]*register.Request
	step    step

	err        error
	panicValue any
	panicStack []byte
}

func (c *call) Apply(old register.Value, env register.Env) (next register.Value, write bool) {
	c.err, c.panicValue, c.panicStack = nil, nil, nil
	returned := false
	defer func() {
		if !returned {
			c.panicValue, c.panicStack = recover(), debug.Stack()
		}
	}()
	next, write, c.err = c.step(old, env)
	returned = true
	return next, write && c.err == nil
}

// do applies step to key, and reports whether it wrote.
func (db *DB) do(ctx context.Context, key string, mode register.Mode, step step) (wrote bool, err error) {
	c := &call{step: step}
	c.request = register.Request{Key: []byte(key), Mode: mode, Op: c}
	c.list[0] = &c.request
	if err := db.submit(ctx, &c.list); err != nil {
		return false, err
	}
	if c.panicStack != nil {
		// recover sees only the second panic, with the function's own value; a
		// crash prints both, and so shows where the function failed.
		defer func() { panic(c.panicValue) }()
		panic("rmwpaxos: an update function panicked in " + string(c.panicStack))
	}
	return c.request.Wrote, c.err
}

// view shows look the value of key, which must be absent or of the given kind.
func (db *DB) view(ctx context.Context, key string, kind register.Kind, look func(register.Value) error) error {
	_, err := db.do(ctx, key, register.Read, func(v register.Value, _ register.Env) (register.Value, bool, error) {
		if err := checkKind(v, kind); err != nil {
			return v, false, err
		}
		return v, false, look(v)
	})
	return err
}
