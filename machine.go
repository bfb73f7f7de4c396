package rmwpaxos

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/machine"
)

// Machine is a replicated state machine in one key, with states of type S,
// commands of type C and results of type R. Only the state is stored and sent,
// so commands and results can be of any type. It is safe for concurrent use.
type Machine[S, C, R any] struct {
	db      *DB
	key     string
	step    func(*S, C) (R, error)
	options MachineOptions[S]
	// custom is set unless the encoding is the default.
	custom bool
	warned sync.Once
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
//
// The machine refuses a state that its encoding cannot keep: [Machine.Apply] decodes
// each new state again, and fails without a write if it is not the same. An unexported
// field beside exported ones may be scratch, such as a cache. It is refused if it changes
// what the command does a second time, or if all that the command did was to store its data
// there; otherwise the log gets one warning. The tag `json:"-"` exempts a field, with any encoding.
func NewMachine[S, C, R any](db *DB, key string, step func(state *S, command C) (R, error), options MachineOptions[S]) *Machine[S, C, R] {
	custom := options.Encode != nil || options.Decode != nil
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
	return &Machine[S, C, R]{db: db, key: key, step: step, options: options, custom: custom}
}

// Apply runs command exactly once, and returns its result, or step's error. A
// command that leaves the encoded state as it was, or for which step returns
// [ErrNoChange], returns its result without a write.
func (m *Machine[S, C, R]) Apply(ctx context.Context, command C) (R, error) {
	var result R
	var scratch string
	_, err := m.db.Update(ctx, m.key, func(old []byte) (next []byte, err error) {
		result, next, scratch, err = m.run(old, command)
		if err == nil && old != nil && bytes.Equal(old, next) {
			return nil, ErrNoChange
		}
		return next, err
	})
	if err != nil {
		var zero R
		return zero, err
	}
	if scratch != "" {
		m.warned.Do(func() {
			if engine, ok := m.db.engine.(logging); ok {
				engine.Log().Warn("a machine's encoding drops a field; export it, or tag it `json:\"-\"` if it is scratch", "key", m.key, "field", scratch)
			}
		})
	}
	return result, nil
}

// logging is an engine with a log.
type logging interface{ Log() *slog.Logger }

var _, _ logging = embedded{}, dialled{}

// run returns the encoded state after command, and the name of a field that it lacks, if any.
func (m *Machine[S, C, R]) run(old []byte, command C) (result R, next []byte, scratch string, err error) {
	// A decoder may alias its input, which step would then change.
	before := func() (S, error) { return m.decode(bytes.Clone(old)) }
	state, err := before()
	if err == nil {
		result, err = m.step(&state, command)
	}
	if err != nil {
		return result, nil, "", err
	}
	if next, err = m.options.Encode(state); err != nil {
		return result, nil, "", fmt.Errorf("rmwpaxos: encoding the state: %w", err)
	}
	// An encoder may use its buffer again. Some give nil for a zero state, which must not turn into the initial one.
	next = append([]byte{}, next...)
	run := machine.Run[S, C, R]{Before: before, Command: command, Step: m.step, Encode: m.options.Encode, Decode: m.options.Decode, Custom: m.custom}
	if scratch, err = run.Audit(&state, next); err != nil {
		return result, nil, "", fmt.Errorf("rmwpaxos: the encoding cannot keep the state, so the command was not applied: %w", err)
	}
	return result, next, scratch, nil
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
