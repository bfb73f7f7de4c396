package rmwpaxos

import (
	"bytes"
	"context"
	"errors"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// UpdateFunc computes a key's next value. old is nil if the key is absent, and
// is a copy that the function may change, return or keep. Returning nil deletes
// the key. Returning an error leaves the key as it is, and the caller gets that
// error, unless it is [ErrNoChange].
//
// The function may run several times, on outdated values too, and one run takes
// effect; so it must be free of side effects. It runs on a goroutine that serves
// many keys, so it must be quick, and must not block, use the DB or call
// [runtime.Goexit]. With several [Config.Loops], functions for different keys may run at the
// same time. If it panics, the key stays as it is and the panic goes on in the caller's goroutine.
type UpdateFunc func(old []byte) (next []byte, err error)

// Read returns the value of key, or nil if it is absent.
func (db *DB) Read(ctx context.Context, key string) ([]byte, error) {
	var value []byte
	err := db.view(ctx, key, register.String, func(v register.Value) error {
		value = copyOut(v)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return value, nil
}

// Write replaces whatever key holds, and removes its expiry, as Redis's SET
// does. A nil value deletes the key.
func (db *DB) Write(ctx context.Context, key string, value []byte) error {
	return db.write(ctx, key, value, lifetime(Forever))
}

func (db *DB) write(ctx context.Context, key string, value []byte, life lifetime) error {
	_, err := db.do(ctx, key, register.Update, func(old register.Value, env register.Env) (register.Value, bool, error) {
		next, write := successor(old, value)
		next.Deadline = life.deadline(old, env)
		return next, write, nil
	})
	return err
}

// Update applies f to the value of key exactly once, and returns the value that
// results. The key keeps its expiry.
func (db *DB) Update(ctx context.Context, key string, f UpdateFunc) ([]byte, error) {
	return db.update(ctx, key, register.Update, keepExpiry, f)
}

// UpdateAtLeastOnce is [DB.Update] for a function that does no harm if it takes
// effect twice. Where Update cannot tell whether an attempt was applied, it
// applies f again. It returns [ErrUncertain] only if time runs out, and f may
// then have taken effect any number of times.
func (db *DB) UpdateAtLeastOnce(ctx context.Context, key string, f UpdateFunc) ([]byte, error) {
	return db.update(ctx, key, register.UpdateAtLeastOnce, keepExpiry, f)
}

func (db *DB) update(ctx context.Context, key string, mode register.Mode, life lifetime, f UpdateFunc) ([]byte, error) {
	var result []byte
	_, err := db.do(ctx, key, mode, func(old register.Value, env register.Env) (register.Value, bool, error) {
		if err := checkKind(old, register.String); err != nil {
			return old, false, err
		}
		value, err := f(copyOut(old))
		if errors.Is(err, ErrNoChange) {
			result = copyOut(old)
			return old, false, nil
		}
		// f may reuse its buffer for another request before this one is stored.
		result = bytes.Clone(value)
		next, write := successor(old, result)
		next.Deadline = life.deadline(old, env)
		return next, write, err
	})
	if err != nil {
		return nil, err
	}
	return result, nil
}

// WriteOnce stores value only if key is absent. It returns what the key holds
// afterwards, so all who race on one key learn the same value, and whether this
// call stored it. After [ErrUncertain], repeat the call to learn the value.
func (db *DB) WriteOnce(ctx context.Context, key string, value []byte) (chosen []byte, wrote bool, err error) {
	wrote, err = db.do(ctx, key, register.Update, func(old register.Value, _ register.Env) (register.Value, bool, error) {
		if old.Kind != register.Absent {
			chosen = copyOut(old)
			return old, false, checkKind(old, register.String)
		}
		chosen = value
		next, write := successor(old, value)
		return next, write, nil
	})
	if err != nil {
		return nil, false, err
	}
	return chosen, wrote, nil
}

// CompareAndSwap stores value if key holds expected, and reports whether it did.
// A nil expected matches only an absent key, and a nil value deletes. The key
// keeps its expiry.
func (db *DB) CompareAndSwap(ctx context.Context, key string, expected, value []byte) (swapped bool, err error) {
	_, err = db.do(ctx, key, register.Update, func(old register.Value, _ register.Env) (register.Value, bool, error) {
		swapped = (old.Kind == register.Absent) == (expected == nil) && bytes.Equal(old.Data, expected)
		next, write := successor(old, value)
		return next, write && swapped, checkKind(old, register.String)
	})
	return swapped && err == nil, err
}

// Delete removes key, whatever it holds, and reports whether it existed.
func (db *DB) Delete(ctx context.Context, key string) (existed bool, err error) {
	return db.do(ctx, key, register.Update, func(old register.Value, _ register.Env) (register.Value, bool, error) {
		return register.Value{}, old.Kind != register.Absent, nil
	})
}

// copyOut copies a value out of the replica's buffers. Only an absent one is nil.
func copyOut(v register.Value) []byte {
	if v.Kind == register.Absent {
		return nil
	}
	return append([]byte{}, v.Data...)
}

// successor is old with other bytes, or absent for nil.
func successor(old register.Value, data []byte) (next register.Value, write bool) {
	if data == nil {
		return register.Value{}, old.Kind != register.Absent
	}
	return register.Value{Kind: register.String, Deadline: old.Deadline, Data: data}, true
}
