// Package lease is a lock with a fencing token, as pure functions on a
// register's value. The Go lock and the Redis commands share it.
// docs/formats/value.md specifies the bytes.
//
// An expired value arrives as absent, so a holder whose lease ran out is a stranger.
package lease

import (
	"bytes"
	"math"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	prefix = "lock:"
	// maxFraming is the most that a lock's value has besides its owner.
	maxFraming = len(prefix + "18446744073709551615:")
)

// Outcome says how an operation went. Only Done writes.
type Outcome uint8

const (
	// Done means acquired, extended or released.
	Done Outcome = iota
	// Free means that nobody holds the lock, so there is nothing to extend or release.
	Free
	// Taken means that another owner holds the lock, or is ahead in its queue.
	Taken
	// NotALock means that the key holds some other value.
	NotALock
)

// Holder reads a lock, and reports false for any other value, absent too. The owner aliases the value.
func Holder(v register.Value) (owner []byte, token uint64, ok bool) {
	rest, ok := bytes.CutPrefix(v.Data, []byte(prefix))
	if v.Kind != register.String || !ok {
		return nil, 0, false
	}
	digits, owner, ok := bytes.Cut(rest, []byte(":"))
	if !ok || len(digits) > len("18446744073709551615") {
		return nil, 0, false
	}
	token, err := strconv.ParseUint(string(digits), 10, 64)
	return owner, token, err == nil
}

// Acquire takes a free lock for ttl milliseconds, and builds next.Data in
// buf[:0]; keep next.Data as the next call's buf. For the owner who holds the
// lock it is Extend, so an acquisition whose outcome is unknown can be repeated.
// The token is zero unless the outcome is Done.
func Acquire(buf []byte, old register.Value, env register.Env, owner []byte, ttl int64) (next register.Value, token uint64, outcome Outcome) {
	next, token, outcome = Extend(old, env, owner, ttl)
	switch outcome {
	case Free:
		if !isNext(old, env.Time, owner) {
			return register.Value{}, 0, Taken
		}
		next, token = register.Value{Kind: register.String, Deadline: deadline(env, ttl)}, env.Next
	case Taken, NotALock:
		return register.Value{}, 0, outcome
	}
	buf = strconv.AppendUint(append(buf[:0], prefix...), token, 10)
	next.Data = append(append(buf, ':'), owner...)
	return next, token, Done
}

// Extend makes owner's lease last for at least ttl more milliseconds. It never
// shortens one: a delayed request must not take away time that the holder counts on.
// next.Data aliases old.Data.
func Extend(old register.Value, env register.Env, owner []byte, ttl int64) (next register.Value, token uint64, outcome Outcome) {
	if token, outcome = heldBy(old, owner); outcome != Done {
		return register.Value{}, 0, outcome
	}
	next = register.Value{Kind: register.String, Deadline: max(old.Deadline, deadline(env, ttl)), Data: old.Data}
	return next, token, Done
}

// Release frees owner's lock: if the outcome is Done, write the absent value.
func Release(old register.Value, owner []byte) Outcome {
	_, outcome := heldBy(old, owner)
	return outcome
}

func heldBy(v register.Value, owner []byte) (token uint64, outcome Outcome) {
	holder, token, ok := Holder(v)
	switch {
	case v.Kind == register.Absent:
		return 0, Free
	case !ok:
		return 0, NotALock
	case !bytes.Equal(holder, owner):
		return 0, Taken
	}
	return token, Done
}

func deadline(env register.Env, ttl int64) int64 {
	if env.Now > 0 && ttl > math.MaxInt64-env.Now {
		return math.MaxInt64
	}
	return env.Now + ttl
}
