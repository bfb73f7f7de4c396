// Package upkeep is the slow work that keeps a cluster sound for years: changing
// the voters, healing, repairing damage, catching up and freeing slots.
//
// It is straight-line code that blocks only through a Host, so the simulator runs it as it is.
package upkeep

import (
	"errors"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// ErrStopped is what a Host returns once its replica has stopped.
var ErrStopped = errors.New("the replica has stopped")

// Host runs work on a core's loop.
type Host interface {
	// Await runs start on the loop, and returns once done has been called there.
	Await(start func(c *core.Core, done func())) error
	Sleep(time.Duration) error
}

// Jobs are a replica's background work. Each runs until its host stops.
var Jobs = []func(Host) error{FinishChanges, Repair, CatchUp, Sweep, Heal}

const (
	// listLimit keeps the loop's time on one page short.
	listLimit = 512
	// patience is how many times in a row a step may fail before its job gives up for now.
	patience   = 10
	retryPause = 20 * time.Millisecond
)

// mending is a Host whose requests and listings do without this member's damaged slots; see core.Call.
type mending struct{ Host }

func isMending(h Host) bool {
	_, is := h.(mending)
	return is
}

func on(h Host, f func(c *core.Core)) error {
	return h.Await(func(c *core.Core, done func()) {
		f(c)
		done()
	})
}

// Durably runs f on the core, and waits until all that the core has stored is durable. Its failure is why that can never be.
func Durably(h Host, f func(c *core.Core)) (failure, stopped error) {
	stopped = h.Await(func(c *core.Core, done func()) {
		f(c)
		c.WhenDurable(func() {
			failure = c.Failure()
			done()
		})
	})
	return failure, stopped
}

// whileVoting is on, but skips f unless the member votes.
func whileVoting(h Host, f func(c *core.Core)) error {
	return on(h, func(c *core.Core) {
		if c.Voting() {
			f(c)
		}
	})
}

func statusOf(h Host) (status core.Status, err error) {
	err = on(h, func(c *core.Core) { status = c.Status() })
	return status, err
}

// every runs step after each pause until the host stops. A step that fails otherwise is simply tried again.
func every(h Host, pause time.Duration, step func() error) error {
	for {
		if err := h.Sleep(pause); err != nil {
			return err
		}
		if err := step(); errors.Is(err, ErrStopped) {
			return err
		}
	}
}

// insist repeats a step that fails for want of a quorum.
func insist(h Host, step func() error) (err error) {
	for range patience {
		if err = step(); !errors.Is(err, register.ErrUnavailable) && !errors.Is(err, register.ErrUncertain) {
			return err
		}
		if err := h.Sleep(retryPause); err != nil {
			return err
		}
	}
	return err
}

func do(h Host, requests []*register.Request) error {
	return h.Await(func(c *core.Core, done func()) {
		c.Submit(&core.Call{Requests: requests, Done: done, Mending: isMending(h)})
	})
}

// touch runs an empty request of the given mode on each key, and returns the keys that failed with one of their errors.
func touch(h Host, mode register.Mode, keys [][]byte) (failed [][]byte, err error) {
	requests := make([]register.Request, len(keys))
	pointers := make([]*register.Request, len(keys))
	for i, key := range keys {
		requests[i], pointers[i] = register.Request{Key: key, Mode: mode}, &requests[i]
	}
	if err := do(h, pointers); err != nil {
		return keys, err
	}
	for _, r := range pointers {
		// A value that this release cannot decode has been voted on all the same.
		if errors.Is(r.Err, register.ErrUnavailable) || errors.Is(r.Err, register.ErrUncertain) || errors.Is(r.Err, register.ErrFull) {
			failed, err = append(failed, r.Key), r.Err
		}
	}
	return failed, err
}

// settle votes on every key again.
func settle(h Host, keys [][]byte) error {
	return insist(h, func() (err error) {
		keys, err = touch(h, register.Settle, keys)
		return err
	})
}

// unlessAbsent reads the keys, and returns those that have a value or could not be read.
func unlessAbsent(h Host, keys [][]byte) (left [][]byte) {
	requests, present := make([]*register.Request, len(keys)), make([]bool, len(keys))
	for i, key := range keys {
		requests[i] = &register.Request{Key: key, Mode: register.Read}
		requests[i].Op = register.OpFunc(func(old register.Value, _ register.Env) (register.Value, bool) {
			present[i] = old.Kind != register.Absent || len(old.Receipts) > 0
			return old, false
		})
	}
	if do(h, requests) != nil {
		return keys
	}
	for i, r := range requests {
		if present[i] || r.Err != nil {
			left = append(left, r.Key)
		}
	}
	return left
}

// List returns about limit of a quorum's keys with hashes in [from, to).
func List(h Host, from, to uint64, limit int) (listing core.Listing, err error) {
	stopped := h.Await(func(c *core.Core, done func()) {
		c.List(from, to, limit, isMending(h), func(l core.Listing, failure error) {
			listing, err = l, failure
			done()
		})
	})
	if stopped != nil {
		return core.Listing{}, stopped
	}
	return listing, err
}

// walk hands visit every listing of the hashes in [from, to).
func walk(h Host, from, to uint64, visit func(core.Listing) error) error {
	for from < to {
		var listing core.Listing
		err := insist(h, func() (err error) {
			listing, err = List(h, from, to, listLimit)
			return err
		})
		if err == nil {
			err = visit(listing)
		}
		if err != nil {
			return err
		}
		from = listing.Until
	}
	return nil
}

func keysOf(entries []paxos.Entry) [][]byte {
	keys := make([][]byte, len(entries))
	for i, e := range entries {
		keys[i] = e.Key
	}
	return keys
}
