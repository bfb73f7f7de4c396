// Package command has the Redis commands, in one table. Those on a key are pure
// functions from a value to a value and a reply; they do no I/O and read no clock.
package command

import (
	"bytes"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/script"
)

// Trait is a property of a command.
type Trait uint16

const (
	// Writes marks a command that may change a value.
	Writes Trait = 1 << iota
	// KeyByKey marks a command that promises nothing across its keys.
	KeyByKey
	// BeforeAuth marks a command that needs no password.
	BeforeAuth
	// Immediate marks a command that MULTI does not queue.
	Immediate
	// Blocking marks a command that may wait for its key to change, unless it is in a transaction. No script may hold it.
	Blocking
	// scripted marks a command that runs a script.
	scripted
	// alone marks a command that neither a script nor a transaction may hold.
	alone
	// wrapping marks a command that has another as its arguments.
	wrapping
)

// Keys says which arguments are keys, as COMMAND does. A negative Last counts from the end.
type Keys struct {
	First, Last, Step int
	// CountAt, unless it is zero, is the argument that counts further keys, which follow it.
	CountAt int
}

// Spec is a row of the table.
type Spec struct {
	Name string
	// Arity counts the name too. A negative one is a minimum.
	Arity  int
	Traits Trait
	Keys   Keys
	// run writes the reply, or returns a refusal before it has written or changed
	// anything. It is nil where the command needs a connection.
	run func(j *Job, args [][]byte) error

	Syntax, Summary string
	Group           string
}

// Has reports whether the command has one of the traits.
func (s *Spec) Has(t Trait) bool { return s.Traits&t != 0 }

// Pure reports whether a Job can run the command.
func (s *Spec) Pure() bool { return s.run != nil }

// MayCompile reports whether resolving a call may compile a script.
func (s *Spec) MayCompile() bool { return s.Has(scripted | wrapping) }

// Accepts reports whether a request of n words has the right arity.
func (s *Spec) Accepts(n int) bool { return n == s.Arity || s.Arity < 0 && n >= -s.Arity }

const longestName = 16

var (
	specs  []*Spec
	byName = map[string]*Spec{}
)

// The index is built here because scripts, which are in the table, look commands up.
func init() {
	for _, group := range table() {
		for i := range group.specs {
			spec := &group.specs[i]
			spec.Group = group.name
			specs, byName[spec.Name] = append(specs, spec), spec
		}
	}
}

// All returns the table's rows, group by group.
func All() []*Spec { return slices.Clone(specs) }

// Lookup finds a command by its name in any letter case, or returns nil.
func Lookup(name []byte) *Spec {
	var folded [longestName]byte
	if len(name) > len(folded) {
		return nil
	}
	for i, c := range name {
		folded[i] = lower(c)
	}
	return byName[string(folded[:len(name)])]
}

// Target is the one key of a command or a transaction, if it has one.
type Target struct {
	Key    []byte
	HasKey bool
}

// add refuses a key that is too long, or that is not the first.
func (t *Target) add(key []byte) error {
	if t.HasKey && !bytes.Equal(t.Key, key) {
		return errCrossSlot
	}
	if err := register.CheckKey(key); err != nil {
		return err
	}
	t.Key, t.HasKey = key, true
	return nil
}

func (t *Target) addAll(keys Keys, args [][]byte) error {
	if keys.CountAt != 0 {
		// The command refuses a count that is out of range.
		if count, ok := ParseInt(args[keys.CountAt]); ok && 0 < count && count < int64(len(args)-keys.CountAt) {
			if err := t.addAll(Keys{First: keys.CountAt + 1, Last: keys.CountAt + int(count), Step: 1}, args); err != nil {
				return err
			}
		}
	}
	if keys.First == 0 {
		return nil
	}
	if keys.Last < 0 {
		keys.Last += len(args)
	}
	for i := keys.First; i+keys.Step-1 <= keys.Last; i += keys.Step {
		if err := t.add(args[i]); err != nil {
			return err
		}
	}
	return nil
}

// Call is a pure command with its arguments, the name first.
type Call struct {
	Spec *Spec
	Args [][]byte
	Target

	script *script.Script
	// inner is the command that RMW.ONCE runs, under stamp.
	inner *Spec
	stamp stamp
}

// RunsScript reports whether a resolved call does.
func (c *Call) RunsScript() bool { return c.script != nil }

// Resolve finds the key and the script of a call whose Spec accepts its Args.
func (c *Call) Resolve(scripts Scripts) error {
	switch {
	case c.Spec.Has(scripted):
		return c.resolveScript(scripts)
	case c.Spec.Has(wrapping):
		return c.resolveOnce(scripts)
	}
	return c.addAll(c.Spec.Keys, c.Args)
}
