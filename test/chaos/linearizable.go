//go:build linux

package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

const checkTimeout = 2 * time.Minute

// apply is the specification of a register.
func apply(value string, r request) (next, reply string) {
	switch r.verb {
	case increment:
		count, _ := strconv.Atoi(value) // An absent key counts as zero.
		next = strconv.Itoa(count + 1)
		return next, next
	case swap:
		return r.value, value
	case compareAndSwap:
		if value == r.expected {
			return r.value, "true"
		}
		return value, "false"
	case remove:
		return "", strconv.FormatBool(value != "")
	case extend:
		return value + r.value, strconv.Itoa(len(value) + len(r.value))
	}
	return value, value
}

var registerModel = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		next, reply := apply(state.(string), op.request)
		return op.outcome == uncertain || reply == op.reply, next
	},
	DescribeOperation: func(input, _ any) string {
		op := input.(operation)
		if op.outcome == uncertain {
			return fmt.Sprintf("%s → uncertain", op.request)
		}
		return fmt.Sprintf("%s → %q", op.request, op.reply)
	},
}

// checkLinearizable judges one key's history, which ends with a read, and draws it if it fails.
// Refused operations are left out, so that one which was applied is a violation.
func checkLinearizable(history []operation, viewPath string) error {
	last := history[len(history)-1]
	var ops []porcupine.Operation
	spareRow := last.client
	for _, op := range history {
		o := porcupine.Operation{ClientId: op.client, Call: int64(op.began.Sub(last.ended)), Return: int64(op.ended.Sub(last.ended))}
		switch {
		case op.outcome == uncertain && op.verb != read:
			// It stays open beyond the last read, where it is as good as never applied.
			spareRow++
			o.ClientId, o.Return = spareRow, 1
		case op.outcome != succeeded:
			continue
		}
		if op.outcome == uncertain && op.verb == extend {
			// The ledger says what became of it, which spares trying every order.
			at := strings.Index(last.reply, op.value)
			if at < 0 {
				continue
			}
			op.outcome, op.reply = succeeded, strconv.Itoa(at+len(op.value))
		}
		o.Input = op
		ops = append(ops, o)
	}
	result, info := porcupine.CheckOperationsVerbose(registerModel, ops, checkTimeout)
	if result == porcupine.Ok {
		return nil
	}
	verdict := "the history is not linearizable"
	if result == porcupine.Unknown {
		verdict = fmt.Sprintf("no linearization was found in %s", checkTimeout)
	}
	return errors.Join(fmt.Errorf("%s; see %s", verdict, viewPath), porcupine.VisualizePath(registerModel, info, viewPath))
}
