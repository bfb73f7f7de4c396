//go:build linux

package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

type verb int

const (
	read verb = iota
	increment
	swap
	compareAndSwap
	remove
	extend
	verbs
)

var verbNames = [verbs]string{"read", "increment", "swap", "compare-and-swap", "delete", "append"}

// request is one command. No value is ever empty, so "" stands for an absent key.
type request struct {
	verb            verb
	key             string
	value, expected string
}

func (r request) String() string {
	switch r.verb {
	case swap, extend:
		return fmt.Sprintf("%s(%q)", verbNames[r.verb], r.value)
	case compareAndSwap:
		return fmt.Sprintf("%s(%q, %q)", verbNames[r.verb], r.expected, r.value)
	}
	return verbNames[r.verb]
}

type outcome int

const (
	succeeded outcome = iota
	// refused is TRYAGAIN or ErrUnavailable: certainly not applied.
	refused
	// uncertain is UNCERTAIN, ErrUncertain or a lost reply: applied once or not at all, perhaps later.
	uncertain
	// unsent found no connection.
	unsent
	outcomes
)

var errUnsent = errors.New("no connection")

// classify returns an error for what no fault may cause.
func classify(err error) (outcome, error) {
	switch {
	case err == nil:
		return succeeded, nil
	case errors.Is(err, errUnsent):
		return unsent, nil
	case errors.Is(err, rmwpaxos.ErrUncertain):
		return uncertain, nil
	case errors.Is(err, rmwpaxos.ErrUnavailable):
		return refused, nil
	}
	return uncertain, err
}

// operation is a request and what came of it.
type operation struct {
	request
	client  int
	outcome outcome
	// reply is the value read or swapped out, the sum, the new length, or "true" or "false".
	reply        string
	began, ended time.Time
}
