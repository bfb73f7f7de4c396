package rmwpaxos

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
)

// Machine is a replicated state machine in one key, with states of type S,
// commands of type C and results of type R. Only the state is stored and sent,
// so commands and results can be of any type. It is safe for concurrent use.
type Machine[S, C, R any] struct {
	db      *DB
	key     string
	step    func(*S, C) (R, error)
	options MachineOptions[S]
}

// MachineOptions adjusts a [Machine]. The zero value is ready to use.
type MachineOptions[S any] struct {
	// Initial makes a new state for an absent key. The default is S's zero value.
	Initial func() S
	// Encode and Decode turn a state into the key's value and back. The default is
	// encoding/json, which keeps only exported fields.
	Encode func(S) ([]byte, error)
	Decode func([]byte) (S, error)
}

// NewMachine returns the machine in key. It sends nothing.
//
// step changes the state in place and returns the command's result. If it
// returns an error, its changes are dropped. It and the functions in options are
// bound by the rules of an [UpdateFunc], and it must not change the command.
func NewMachine[S, C, R any](db *DB, key string, step func(state *S, command C) (R, error), options MachineOptions[S]) *Machine[S, C, R] {
	if options.Initial == nil {
		options.Initial = func() (zero S) { return zero }
	}
	if options.Encode == nil {
		// Through a pointer, so that a MarshalJSON method on *S is found.
		options.Encode = func(state S) ([]byte, error) { return json.Marshal(&state) }
	}
	if options.Decode == nil {
		options.Decode = func(data []byte) (state S, err error) {
			err = json.Unmarshal(data, &state)
			return state, err
		}
	}
	return &Machine[S, C, R]{db: db, key: key, step: step, options: options}
}

// Apply runs command exactly once, and returns its result, or step's error. A
// command that leaves the encoded state as it was, or for which step returns
// [ErrNoChange], returns its result without a write.
func (m *Machine[S, C, R]) Apply(ctx context.Context, command C) (R, error) {
	var result R
	_, err := m.db.Update(ctx, m.key, func(old []byte) ([]byte, error) {
		// A decoder may alias its input, which step would then change under the comparison below.
		state, err := m.decode(bytes.Clone(old))
		if err != nil {
			return nil, err
		}
		if result, err = m.step(&state, command); err != nil {
			return nil, err
		}
		next, err := m.options.Encode(state)
		switch {
		case err != nil:
			return nil, fmt.Errorf("rmwpaxos: encoding the state: %w", err)
		case old != nil && bytes.Equal(old, next):
			return nil, ErrNoChange
		case next == nil:
			// Some encoders give nil for a zero state, which must not turn into the initial one.
			return []byte{}, nil
		}
		return next, nil
	})
	if err != nil {
		var zero R
		return zero, err
	}
	return result, nil
}

// Read returns the current state.
func (m *Machine[S, C, R]) Read(ctx context.Context) (S, error) {
	data, err := m.db.Read(ctx, m.key)
	if err != nil {
		var zero S
		return zero, err
	}
	return m.decode(data)
}

func (m *Machine[S, C, R]) decode(data []byte) (S, error) {
	if data == nil {
		return m.options.Initial(), nil
	}
	state, err := m.options.Decode(data)
	if err != nil {
		var zero S
		return zero, fmt.Errorf("rmwpaxos: %w: decoding the state: %w", ErrWrongType, err)
	}
	return state, nil
}
