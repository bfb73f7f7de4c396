package rmwpaxos

import (
	"errors"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Calls wrap these errors with the cause; test for them with [errors.Is].
var (
	// ErrUnavailable means certainly not applied: there is no quorum, or too much
	// load. The call can be repeated.
	ErrUnavailable = register.ErrUnavailable
	// ErrUncertain means applied once or not at all, perhaps later. Repeating the
	// call may apply it twice.
	ErrUncertain = register.ErrUncertain
	// ErrFull means that a new key found no free slot, or a value that grew no room.
	ErrFull = register.ErrFull
	// ErrTooLarge means that the key or the value is over its limit.
	ErrTooLarge = register.ErrTooLarge
	// ErrWrongType means that the key holds a value that the call cannot work on:
	// a set where bytes are expected, say, or text where a counter is.
	ErrWrongType = errors.New("the key holds the wrong type of value")
	// ErrOverflow means that a counter would leave the range of an int64.
	ErrOverflow = errors.New("the counter would overflow")
	// ErrLocked means that [DB.TryLock] found another holder.
	ErrLocked = errors.New("the lock has another holder")
	// ErrLockLost means that a lock may have passed to another holder.
	ErrLockLost = errors.New("the lock is lost")
	// ErrClosed means that the call began after [DB.Close].
	ErrClosed = errors.New("the DB is closed")
)

// ErrNoChange is for an [UpdateFunc] to return, to leave the key as it is
// without failing. No call returns it.
var ErrNoChange = errors.New("no change")

var kindNames = [...]string{
	register.String: "a string", register.Set: "a set", register.Hash: "a hash", register.List: "a list", register.SortedSet: "a sorted set",
}

// checkKind accepts a value of the wanted kind, and an absent one.
func checkKind(v register.Value, want register.Kind) error {
	if v.Kind == want || v.Kind == register.Absent {
		return nil
	}
	return fmt.Errorf("rmwpaxos: %w: %s, not %s", ErrWrongType, kindNames[v.Kind], kindNames[want])
}
