package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/rmwpaxos/rmwpaxos/bench"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	exitFailure  = 1
	exitUsage    = 2
	exitConflict = 3
)

// exitStatus ends a command that has already said why.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// failure is an error as a script sees it.
type failure struct {
	error
	kind   string
	status int
}

func classify(err error) failure {
	if f, ok := errors.AsType[failure](err); ok {
		return f
	}
	switch {
	case errors.Is(err, register.ErrUncertain):
		return failure{err, "uncertain", exitFailure}
	case errors.Is(err, register.ErrUnavailable):
		return failure{err, "unavailable", exitFailure}
	}
	return failure{err, "failure", exitFailure}
}

func (f failure) writeJSON(w io.Writer) {
	_ = printLine(w, map[string]string{"error": strings.TrimPrefix(f.Error(), "rmwpaxos: "), "kind": f.kind})
}

// conclude tells of a command's error, and returns the exit status.
func conclude(err error, asJSON bool) int {
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	f := classify(err)
	// A second document would spoil the report for whoever parses it.
	if _, reported := errors.AsType[bench.ReportedError](err); asJSON && !reported {
		f.writeJSON(os.Stdout)
	}
	if f.status != 0 {
		complain(err)
	}
	return f.status
}

// wantsJSON works on a line that does not parse too.
func (l commandLine) wantsJSON() bool {
	for _, flag := range slices.Backward(l.flags) {
		if name, value, valued := strings.Cut(flag, "="); name == "--json" {
			return !valued || boolWords[folded(value)]
		}
	}
	return slices.ContainsFunc(allFlags(l.command), func(flag *kong.Flag) bool {
		return flag.Name == "json" && boolWords[folded(os.Getenv(flag.Envs[0]))]
	})
}
