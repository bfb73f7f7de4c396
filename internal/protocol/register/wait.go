package register

import (
	"errors"
	"math"
	"time"
)

// The two ends of Waiter.Due.
const (
	AtOnce int64 = 0
	Never  int64 = math.MaxInt64
)

// Waiter is an operation that may have to wait for its key to change. The rules of Op hold for both methods.
type Waiter interface {
	// Step is Op.Apply, and also says whether the wait is over.
	Step(old Value, env Env) (next Value, write, over bool)
	// Due is the value of Time.Earliest from which Step has something to do on v. It
	// also gets values that may never be chosen, and must leave Step's result alone.
	Due(v Value, env Env) int64
}

// Wait runs a Waiter once, and again whenever that may be due. It can be used again once it has ended.
type Wait struct {
	Key    []byte
	Mode   Mode
	Waiter Waiter
	// Done is called once, when the wait has ended. It must not block or call the engine.
	Done func()
	// Parks, if not nil, is called likewise when Parked is set.
	Parks func()

	// Err is that of the last run. A run that fails ends the wait.
	Err error
	// Over reports that the last run said so. Parked reports that some run did not.
	Over, Parked bool
	// Asked is a time that had passed since Begin when the last run was asked for, so a lease may count from then.
	Asked time.Duration
}

// Park is for the engine, after a run that has not ended the wait.
func (w *Wait) Park() {
	if !w.Parked && w.Parks != nil {
		w.Parks()
	}
	w.Parked = true
}

// Witness hears of a key's tombstones, of which the key keeps no trace once its slots are freed.
type Witness struct {
	Key []byte
	// Buried gets the version of each, or the highest number there is if some may have been
	// missed. It must not block or call the engine.
	Buried func(version uint64)
	// Past is set by Summon. It is a version that the key has had, or zero.
	Past uint64
}

// Waits is the part of an Engine that reacts to changes.
type Waits interface {
	// Begin starts a wait, and returns at once.
	Begin(*Wait)
	// End has a wait end as soon as it has had a run and has none in flight. It may have ended already.
	End(*Wait)
	// Summon starts a witness, unless the engine cannot hear of every tombstone.
	Summon(*Witness) (summoned bool)
	// Dismiss ends one, soon.
	Dismiss(*Witness)
}

// Token is the state of a key as a watcher tells it from others. It is never zero, and absence has one token.
func (e Env) Token() uint64 { return e.Version + 1 }

// Expiry is when v's deadline has passed, as Waiter.Due counts.
func (v Value) Expiry() int64 {
	if v.Deadline == 0 || v.Deadline == Never {
		return Never
	}
	return v.Deadline + 1
}

// Transient reports whether a read that failed with err may succeed later.
func Transient(err error) bool {
	return errors.Is(err, ErrUnavailable) || errors.Is(err, ErrUncertain) || errors.Is(err, ErrFull)
}
