// Package machine finds out whether a state machine's encoding keeps what a command did.
//
// The new state is decoded again and compared. What encoding/json should have kept must be the
// same. A field that comes back empty otherwise, such as an unexported one, may be state or may be
// scratch that each step fills anew, and its type does not tell which. It counts as state only on evidence.
package machine

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
)

// trials is how often in a row an experiment must show a difference, which chance then hardly explains.
const trials = 16

// Run is one command on one stored state. Its functions are called several times.
type Run[S, C, R any] struct {
	// Before makes the state on which the command ran.
	Before  func() (S, error)
	Command C
	Step    func(*S, C) (R, error)
	Encode  func(S) ([]byte, error)
	Decode  func([]byte) (S, error)
	// Custom is set unless those two are encoding/json's.
	Custom bool
}

// Audit returns an error if encoded does not keep the state after the command.
// Otherwise scratch names a field that was dropped without a sign of harm, if there is one.
func (r *Run[S, C, R]) Audit(after *S, encoded []byte) (scratch string, err error) {
	// A decoder may change its input.
	restored, err := r.Decode(bytes.Clone(encoded))
	if err != nil {
		return "", fmt.Errorf("it cannot be decoded again: %w", err)
	}
	c := compare(after, &restored, r.custody())
	if i := slices.IndexFunc(c.differences, func(d difference) bool { return d.custody == public }); i >= 0 {
		return "", fmt.Errorf("%s comes back changed; encoding/json keeps only exported fields with distinct names, "+
			"strings in UTF-8, and in an interface numbers up to 2^53", name[S](c.differences[i]))
	}
	i := slices.IndexFunc(c.differences, func(d difference) bool { return d.dropped })
	if i < 0 {
		return "", nil
	}
	scratch = name[S](c.differences[i])
	if r.onlyRecordsCommand(&restored, c.dropped) || r.showsOnRepeat() {
		return "", fmt.Errorf("%s is not stored; export it, or tag it `json:\"-\"` if it is scratch", scratch)
	}
	return scratch, nil
}

func name[S any](d difference) string { return reflect.TypeFor[S]().String() + d.path }

func (r *Run[S, C, R]) custody() custody {
	if r.Custom {
		return custom
	}
	return public
}

// onlyRecordsCommand reports whether the command changed nothing that is kept, and put data of
// its own in the dropped fields. A cache would hold only what the rest of the state has too.
func (r *Run[S, C, R]) onlyRecordsCommand(restored *S, dropped []reflect.Value) bool {
	before, err := r.Before()
	if err != nil || len(compare(&before, restored, r.custody()).differences) > 0 {
		return false
	}
	novel := atoms{}
	novel.addCommand(reflect.ValueOf(r.Command))
	kept, lost := atoms{}, atoms{}
	kept.addState(reflect.ValueOf(restored).Elem())
	for _, v := range dropped {
		lost.addState(v)
	}
	for a := range novel {
		if lost[a] && !kept[a] {
			return true
		}
	}
	return false
}

// outcome is how a step ended. The rest is zero if it failed or panicked.
type outcome[S, R any] struct {
	Done   bool
	Result R
	state  S
}

func (r *Run[S, C, R]) try(state S, unmade error) (o outcome[S, R]) {
	// The program may never repeat a command, and assert that.
	defer func() { _ = recover() }()
	if unmade != nil {
		return o
	}
	if result, err := r.Step(&state, r.Command); err == nil {
		o = outcome[S, R]{true, result, state}
	}
	return o
}

// showsOnRepeat reports whether the command, given a second time, ends otherwise on the state
// in memory than on the one that was stored and read back.
func (r *Run[S, C, R]) showsOnRepeat() bool {
	for range trials {
		first := r.try(r.Before())
		encoded, err := r.Encode(first.state)
		if !first.Done || err != nil {
			return false
		}
		encoded = bytes.Clone(encoded)
		// The two runs on stored states come before and after the other, so what a clock changes differs between them too.
		stored := r.try(r.Decode(bytes.Clone(encoded)))
		inMemory := r.try(first.state, nil)
		storedAgain := r.try(r.Decode(encoded))
		noise := r.contrast(&stored, &storedAgain)
		if !slices.ContainsFunc(r.contrast(&inMemory, &stored), func(d difference) bool { return !slices.Contains(noise, d) }) {
			return false
		}
	}
	return true
}

// contrast leaves out the differences that a cache or another form of the same state explains.
func (r *Run[S, C, R]) contrast(a, b *outcome[S, R]) []difference {
	if a.Done != b.Done {
		return []difference{{path: "done"}}
	}
	c := new(comparison)
	c.below("result", reflect.ValueOf(&a.Result).Elem(), reflect.ValueOf(&b.Result).Elem(), public)
	c.below("state", reflect.ValueOf(&a.state).Elem(), reflect.ValueOf(&b.state).Elem(), r.custody())
	return slices.DeleteFunc(c.differences, func(d difference) bool { return d.dropped || d.custody == custom })
}
