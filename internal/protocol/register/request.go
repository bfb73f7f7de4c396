// Package register is the contract between those who use registers (Redis
// commands, the Go API, upkeep) and the proposer that serves them: values,
// requests, and how a batch of requests turns one stored value into the next.
package register

import (
	"context"
	"errors"
)

// The ways in which a request fails. Engines wrap them with the cause.
var (
	// ErrUnavailable means certainly not applied.
	ErrUnavailable = errors.New("not applied")
	// ErrUncertain means applied once or not at all, perhaps later.
	ErrUncertain = errors.New("outcome unknown")
	// ErrFull means not applied, because a new key found no free slot.
	ErrFull = errors.New("no free slot for a new key; delete keys, or raise --registers with `rmwpaxos resize`")
	// ErrFullWithVoterAway is the ErrFull of a cluster in which deleting keys may not help.
	ErrFullWithVoterAway error = fullError("no free slot for a new key, and deleted keys keep theirs while a voter is away; see `rmwpaxos status`, or raise --registers with `rmwpaxos resize`")
	// ErrNoRoom is the ErrFull of a value that has grown.
	ErrNoRoom error = fullError("no room for a value of this size; delete or shrink values, or raise --value-room with `rmwpaxos resize`")
	// ErrTooLarge means not applied, because the key or the value is over its limit.
	ErrTooLarge = errors.New("too large")
)

type fullError string

func (e fullError) Error() string { return string(e) }

func (fullError) Is(target error) bool { return target == ErrFull }

// Mode says what a request needs from the protocol.
type Mode uint8

const (
	// Update applies the operation exactly once.
	Update Mode = iota
	// UpdateAtLeastOnce applies the operation again where Update would report that it cannot tell.
	UpdateAtLeastOnce
	// Read expects not to write, so it disturbs no writer. If it does write, it is an Update.
	Read
	// Settle votes on the register again even if nothing changes.
	Settle
)

// Time is the cluster's time, in Unix milliseconds.
type Time struct {
	// Now is the latest that it may be, so a lease counts from it. It may be up to Doubt earlier.
	Now, Doubt int64
}

// Earliest is a time that has certainly come.
func (t Time) Earliest() int64 { return t.Now - t.Doubt }

// Passed reports whether a deadline is certainly over. Zero is no deadline.
func (t Time) Passed(deadline int64) bool { return deadline != 0 && deadline < t.Earliest() }

// Env is what an operation may know besides the value.
type Env struct {
	// Time was read after the request was made.
	Time
	// Version names the value given, and is zero if it is absent.
	Version uint64
	// Revision is Version, but for an absent value too, as long as the key shows that it was ever written.
	Revision uint64
	// Next is the version that this operation's write gets. It is above every
	// version that the key ever had, which makes it a fencing token.
	Next uint64
	// Epoch is that of the configuration in which the write is proposed.
	Epoch uint64
	// Limit is --max-value.
	Limit int
}

// Op is a read-modify-write.
//
// Apply runs on the replica's loop, so it must be quick and must not block or
// panic. It may run several times, on stale values too: the last run is the one
// that counts, so each run must overwrite the result of the one before. It never
// runs after Do has returned.
//
// The slices in old are valid only during the call and must not be changed.
// Those in next may alias them; if not, they must stay untouched until the
// next call or the end of the request. An expired value arrives as absent.
type Op interface {
	Apply(old Value, env Env) (next Value, write bool)
}

// OpFunc makes an Op of a function.
type OpFunc func(old Value, env Env) (next Value, write bool)

// Apply calls f.
func (f OpFunc) Apply(old Value, env Env) (Value, bool) { return f(old, env) }

// Request is one operation on one key. It can be used again once it has ended.
type Request struct {
	Key  []byte
	Mode Mode
	Op   Op

	// Err is the outcome. Unless it is nil, the operation's own result means nothing.
	Err error
	// Wrote reports whether the last run of Op changed the value.
	Wrote bool

	// Ticket belongs to the engine, which finds the waiting caller by it.
	Ticket uint32
}

// Engine serves requests. It is safe for concurrent use.
type Engine interface {
	Waits

	// Do returns once every request has ended, within the request timeout.
	// Requests for one key take effect in the order given; others in any order,
	// and at the same time on several loops, so their operations must share nothing that they change.
	// Cancelling ctx ends them early, with an error that also matches ctx.Err().
	Do(ctx context.Context, requests []*Request)

	// Scan returns about count keys that may exist, and the cursor that goes on
	// from there. Zero starts and ends a scan. A key that exists throughout is
	// returned exactly once; read a key to learn whether it does exist.
	Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error)
}
