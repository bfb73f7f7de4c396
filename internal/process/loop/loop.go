// Package loop runs a core in a real process: it owns the clock, the loops'
// goroutines and the background work, and is the register.Engine that clients use.
package loop

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// Options describe a loop. The store and the fabrics stay the caller's, to close after Close.
type Options struct {
	// Store is nil in a client that only proposes.
	Store *pmem.Store
	UDP   *fabric.UDP
	// Verbs may be nil.
	Verbs fabric.Fabric
	// Further has the fabrics of each further loop.
	Further []Fabrics
	// PollAlways keeps the loops awake. CPUs, unless it is empty, has one for each loop to be pinned to.
	PollAlways bool
	CPUs       []int
	Policy     link.Policy
	// MTU is as in link.Config.
	MTU  int
	Keys [][]byte
	// Timeout is how long a request may take. Zero is core.DefaultTimeout.
	Timeout time.Duration
	// ReadRetries is the paper's X. Nil is core.DefaultReadRetries.
	ReadRetries *int
	Log         *slog.Logger
	// Changed, if not nil, is called when the identity or the configuration may have
	// changed. It runs on the loop, so it must not block or call the loop.
	Changed func()
}

// Fabrics are one loop's. Verbs may be nil.
type Fabrics struct {
	UDP   *fabric.UDP
	Verbs fabric.Fabric
}

// Loop is a running core, with all its loops. It is safe for concurrent use.
type Loop struct {
	// stepper is that of the first loop.
	stepper *stepper
	// stopping ends the background work.
	stopping context.Context
	stop     context.CancelFunc
}

// Start runs the loops and, with a store, the background work.
func Start(o Options) (*Loop, error) {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	crew := newCrew(1+len(o.Further), o.PollAlways)
	links, err := crew.hire(o)
	if err != nil {
		return nil, errors.Join(err, crew.closeWaiters())
	}
	l := &Loop{stepper: crew.steppers[0]}
	options := core.Options{
		Store: o.Store, Link: links[0], Crew: crew.forCore(links[1:]), Place: place(links[0].Route()),
		Timeout: cmp.Or(max(o.Timeout, 0), core.DefaultTimeout), ReadRetries: core.DefaultReadRetries,
		LearnedLanes: core.DefaultLearnedLanes, Log: o.Log, Changed: o.Changed, Stopwatch: l.stepper.clock.monotonic,
		StartTask: func(loop int, t *pmem.Task) { crew.steppers[loop].startTask(t) },
	}
	rand.Read(options.Seed[:])
	if o.ReadRetries != nil {
		options.ReadRetries = *o.ReadRetries
	}
	first, err := core.New(options)
	if err != nil {
		return nil, errors.Join(err, crew.closeWaiters())
	}
	for i, c := range first.Loops() {
		crew.steppers[i].core = c
	}
	l.stopping, l.stop = context.WithCancel(context.Background())
	for _, s := range crew.steppers {
		s.goroutines.Go(s.run)
	}
	if o.Store != nil {
		for _, job := range upkeep.Jobs {
			l.stepper.goroutines.Go(func() { _ = job(l.operator(l.stopping)) }) // it ends only when the loop does
		}
	}
	return l, nil
}

func (l *Loop) stepperOf(key []byte) *stepper {
	return l.stepper.crew.steppers[l.stepper.core.LoopOf(key)]
}

// place stands for the replica's address. A wildcard address is the same on every
// host, so it proves nothing, and each run then has a place of its own.
func place(route link.Route) uint64 {
	if route.UDP.Addr().IsUnspecified() {
		return xxh3.HashString(rand.Text())
	}
	return xxh3.HashString(route.UDP.String())
}

// Close ends the requests in flight and stops the loop.
func (l *Loop) Close() error {
	l.stop()
	crew := l.stepper.crew
	wasRunning := crew.stop()
	for _, s := range crew.steppers {
		s.goroutines.Wait()
	}
	if !wasRunning {
		return nil
	}
	return crew.closeWaiters()
}

// Identity returns who this is now, or was last.
func (l *Loop) Identity() (id core.Identity) {
	l.stepper.inspect(func(c *core.Core) { id = c.Identity() })
	return id
}

// Status returns a snapshot. After Close it is zero.
func (l *Loop) Status() (s core.Status) {
	_ = l.Change(func(c *core.Core) error {
		s = c.Status()
		s.Core.LoopWait = time.Duration(l.stepper.crew.waited.Load())
		return nil
	})
	return s
}

// Now is the cluster's time in Unix milliseconds. It does not wait for the loop.
func (l *Loop) Now() int64 { return time.Now().UnixMilli() + l.stepper.correction.Load() }

// Change runs f on the core, between two steps.
func (l *Loop) Change(f func(c *core.Core) error) (err error) {
	if !l.stepper.withAll(func(c *core.Core) { err = f(c) }) {
		return upkeep.ErrStopped
	}
	return err
}

// Commit is Change, and returns once what f has stored is durable.
func (l *Loop) Commit(f func(c *core.Core) error) (err error) {
	failure, stopped := upkeep.Durably(l.operator(l.stopping), func(c *core.Core) { err = f(c) })
	return cmp.Or(stopped, err, failure)
}

// Resize raises the sizes of all members.
func (l *Loop) Resize(ctx context.Context, to paxos.Sizes) error {
	return l.operator(ctx).run(func(h upkeep.Host) error { return upkeep.Resize(h, to) })
}

// SetRoute says where a member is.
func (l *Loop) SetRoute(id paxos.MemberID, route link.Route) {
	l.stepper.withAll(func(c *core.Core) { c.SetRoute(id, route) })
}

// DropRoute forgets where a member is.
func (l *Loop) DropRoute(id paxos.MemberID) {
	l.stepper.withAll(func(c *core.Core) { c.DropRoute(id) })
}

// Addresses are those that the data file remembers.
func (l *Loop) Addresses() (addresses []wire.PeerAddress) {
	l.stepper.inspect(func(c *core.Core) { addresses = c.Addresses() })
	return addresses
}

// SetAddresses has the data file remember where the other members are.
func (l *Loop) SetAddresses(addresses []wire.PeerAddress) {
	l.stepper.withAll(func(c *core.Core) { c.SetAddresses(addresses) })
}

// ChangeVoters adds and removes voters in one step, and returns when the change
// is complete. Its error matches register.ErrUncertain if the change may still take effect.
func (l *Loop) ChangeVoters(ctx context.Context, add []paxos.Member, remove []paxos.MemberID) error {
	return l.operator(ctx).run(func(h upkeep.Host) error { return upkeep.ChangeVoters(h, add, remove) })
}

// RaiseVersions makes every later version, and so every fencing token, higher than floor.
func (l *Loop) RaiseVersions(ctx context.Context, floor uint64) error {
	return l.operator(ctx).run(func(h upkeep.Host) error { return upkeep.RaiseEpoch(h, floor) })
}

// List returns about limit of a quorum's slots, from a key hash on.
func (l *Loop) List(ctx context.Context, from uint64, limit int) (listing core.Listing, err error) {
	err = l.client(ctx).run(func(h upkeep.Host) (err error) {
		listing, err = upkeep.List(h, from, paxos.HashLimit, limit)
		return err
	})
	return listing, err
}

// Scan implements register.Engine. Its cursor is a key hash.
func (l *Loop) Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	listing, err := l.List(ctx, cursor, count)
	return listing.Candidates(), listing.Until % paxos.HashLimit, err
}
