package rmwpaxos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	// listPage is how many names one step of a listing asks for.
	listPage = 512
	// listBatch is how many values it reads at once, and so holds in memory.
	listBatch = 64
)

// Entry is a key that exists.
type Entry struct {
	Key string
	// Value is never nil. It is empty if the key holds a collection, such as a set.
	Value []byte
}

// List yields the keys that start with prefix, in no order. A key that exists throughout comes
// exactly once, with a value that it had meanwhile; the keys together are not a snapshot.
//
// It goes through the names of all keys in the cluster, and reads those that match, 64 at a time.
// The request timeout bounds each step, and the loop's body may use the DB. An error ends the sequence.
func (db *DB) List(ctx context.Context, prefix string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		if err := db.list(ctx, []byte(prefix), func(e Entry) bool { return yield(e, nil) }); err != nil {
			yield(Entry{}, err)
		}
	}
}

func (db *DB) list(ctx context.Context, prefix []byte, yield func(Entry) bool) error {
	if err := register.CheckKey(prefix); err != nil {
		return fmt.Errorf("rmwpaxos: %w", err)
	}
	for cursor, started := uint64(0), false; cursor != 0 || !started; started = true {
		keys, err := db.scan(ctx, &cursor, prefix)
		if err != nil {
			return err
		}
		for batch := range slices.Chunk(keys, listBatch) {
			entries, err := db.readEach(ctx, batch)
			if err != nil {
				return err
			}
			for _, e := range entries {
				if e.Value != nil && !yield(e) {
					return nil
				}
			}
		}
	}
	return nil
}

// scan returns the next keys with prefix that may exist, and moves the cursor on.
func (db *DB) scan(ctx context.Context, cursor *uint64, prefix []byte) (matching [][]byte, err error) {
	if err := db.admit(ctx); err != nil {
		return nil, err
	}
	keys, next, err := db.page(ctx, *cursor)
	if err != nil && !errors.Is(err, ErrUnavailable) {
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if err != nil {
		return nil, fmt.Errorf("rmwpaxos: %w", err)
	}
	for _, key := range keys {
		// The cluster's own keys are too long for a user's.
		if bytes.HasPrefix(key, prefix) && register.CheckKey(key) == nil {
			matching = append(matching, key)
		}
	}
	*cursor = next
	return matching, nil
}

// page returns when ctx ends, and leaves the engine's scan to run out.
func (db *DB) page(ctx context.Context, cursor uint64) ([][]byte, uint64, error) {
	var keys [][]byte
	var next uint64
	ended := make(chan error, 1)
	go func() {
		var err error
		keys, next, err = db.engine.Scan(ctx, cursor, listPage)
		ended <- err
	}()
	select {
	case err := <-ended:
		return keys, next, err
	case <-ctx.Done():
		return nil, 0, ctx.Err()
	}
}

// readEach leaves the value of an absent key nil.
func (db *DB) readEach(ctx context.Context, keys [][]byte) ([]Entry, error) {
	if err := db.admit(ctx); err != nil {
		return nil, err
	}
	entries, requests := make([]Entry, len(keys)), make([]*register.Request, len(keys))
	for i, key := range keys {
		entries[i].Key = string(key)
		requests[i] = &register.Request{Key: key, Mode: register.Read, Op: register.OpFunc(func(v register.Value, _ register.Env) (register.Value, bool) {
			if v.Kind != register.String {
				v.Data = nil
			}
			entries[i].Value = copyOut(v)
			return v, false
		})}
	}
	db.engine.Do(ctx, requests)
	for _, r := range requests {
		if r.Err != nil {
			return nil, fmt.Errorf("rmwpaxos: reading %q: %w", r.Key, r.Err)
		}
	}
	return entries, nil
}
