package rmwpaxos

import (
	"context"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/collection"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Set is a set of strings in one key, the same as Redis's SADD makes. An absent
// key is the empty set. The whole set must fit in one value, where each member
// takes about a byte more than its length. A change that would outgrow it fails
// with [ErrTooLarge]. Changes are atomic and keep the key's expiry.
// It is safe for concurrent use.
type Set struct {
	db  *DB
	key string
}

// Set returns the set in key. It sends nothing.
func (db *DB) Set(key string) *Set { return &Set{db: db, key: key} }

// Add adds members, and counts those that are new.
func (s *Set) Add(ctx context.Context, members ...string) (added int, err error) {
	return s.change(ctx, members, collection.Set.AppendWith)
}

// Remove removes members, and counts those that were there. Removing the last deletes the key.
func (s *Set) Remove(ctx context.Context, members ...string) (removed int, err error) {
	return s.change(ctx, members, collection.Set.AppendWithout)
}

// Contains reports whether member is in the set.
func (s *Set) Contains(ctx context.Context, member string) (bool, error) {
	set, err := s.read(ctx)
	return set.Contains([]byte(member)), err
}

// Members returns the members in ascending order.
func (s *Set) Members(ctx context.Context) ([]string, error) {
	set, err := s.read(ctx)
	var members []string
	for _, member := range set.All() {
		members = append(members, string(member))
	}
	return members, err
}

func (s *Set) read(ctx context.Context) (collection.Set, error) {
	var copied register.Value
	err := s.db.view(ctx, s.key, register.Set, func(v register.Value) error {
		copied = register.Value{Kind: v.Kind, Data: copyOut(v)}
		return nil
	})
	if err != nil {
		return collection.Set{}, err
	}
	return parseSet(copied)
}

func (s *Set) change(ctx context.Context, members []string, edit func(collection.Set, []byte, ...[]byte) ([]byte, int)) (int, error) {
	args := make([][]byte, len(members))
	for i, member := range members {
		args[i] = []byte(member)
	}
	var data []byte
	var count int
	_, err := s.db.do(ctx, s.key, register.Update, func(old register.Value, _ register.Env) (register.Value, bool, error) {
		set, err := parseSet(old)
		if err != nil {
			return old, false, err
		}
		if data, count = edit(set, data[:0], args...); len(data) == 0 {
			return register.Value{}, count > 0, nil
		}
		return register.Value{Kind: register.Set, Deadline: old.Deadline, Data: data}, count > 0, nil
	})
	if err != nil {
		return 0, err
	}
	return count, nil
}

func parseSet(v register.Value) (collection.Set, error) {
	if err := checkKind(v, register.Set); err != nil {
		return collection.Set{}, err
	}
	set, err := collection.ParseSet(v.Data)
	if err != nil {
		return set, fmt.Errorf("rmwpaxos: %w", err)
	}
	return set, nil
}
