// Package replica runs a node in a real process: it owns the clock, the loop's
// goroutine and the background work, and is the register.Engine that clients use.
package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/upkeep"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// Options describe a replica. The store and the fabrics stay the caller's, to close after Close.
type Options struct {
	// Store is nil in a client that only proposes.
	Store *pmem.Store
	UDP   *fabric.UDP
	// Verbs may be nil.
	Verbs  fabric.Fabric
	Policy link.Policy
	// MTU is as in link.Config.
	MTU  int
	Keys [][]byte
	// Timeout is how long a request may take. Zero is node.DefaultTimeout.
	Timeout time.Duration
	// ReadRetries is the paper's X. Nil is node.DefaultReadRetries.
	ReadRetries *int
	Log         *slog.Logger
	// Changed, if not nil, is called when Identity or the configuration may have
	// changed. It runs on the loop, so it must not block or call the replica.
	Changed func()
}

type (
	// Identity is what gossip tells others about this member.
	Identity = node.Identity
	// Status is a snapshot of the replica.
	Status = node.Status
)

// Replica is a running node. It is safe for concurrent use.
type Replica struct {
	loop *loop
	// stopping ends the background work.
	stopping context.Context
	stop     context.CancelFunc
	jobs     sync.WaitGroup
}

// Start runs the loop and, with a store, the background work.
func Start(o Options) (*Replica, error) {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	config := link.Config{UDP: o.UDP, Verbs: o.Verbs, Policy: o.Policy, MTU: o.MTU, Keys: o.Keys, Log: o.Log}
	rand.Read(config.Session[:])
	l, err := link.New(config)
	if err != nil {
		return nil, err
	}
	clock := &clock{start: time.Now()}
	options := node.Options{
		Store: o.Store, Link: l, Place: place(l.Route()), Timeout: node.DefaultTimeout, ReadRetries: node.DefaultReadRetries,
		LearnedLanes: node.DefaultLearnedLanes, Log: o.Log, Changed: o.Changed, Stopwatch: clock.monotonic,
	}
	rand.Read(options.Seed[:])
	if o.Timeout > 0 {
		options.Timeout = o.Timeout
	}
	if o.ReadRetries != nil {
		options.ReadRetries = *o.ReadRetries
	}
	n, err := node.New(options)
	if err != nil {
		return nil, err
	}
	fabrics := []fabric.Fabric{o.UDP}
	if o.Verbs != nil {
		fabrics = append(fabrics, o.Verbs)
	}
	waiter, err := fabric.NewWaiter(fabrics...)
	if err != nil {
		return nil, err
	}

	r := &Replica{loop: newLoop(n, waiter, clock)}
	r.stopping, r.stop = context.WithCancel(context.Background())
	r.jobs.Go(r.loop.run)
	if o.Store != nil {
		for _, job := range upkeep.Jobs {
			r.jobs.Go(func() { _ = job(host{r, r.stopping}) }) // it ends only when the replica does
		}
	}
	return r, nil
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
func (r *Replica) Close() error {
	r.stop()
	first := r.loop.stop()
	r.jobs.Wait()
	if !first {
		return nil
	}
	return r.loop.waiter.Close()
}

// Identity returns who this is now, or was last.
func (r *Replica) Identity() (id Identity) {
	r.loop.inspect(func(n *node.Node) { id = n.Identity() })
	return id
}

// Status returns a snapshot. After Close it is zero.
func (r *Replica) Status() (s Status) {
	_ = r.change(func(n *node.Node) error { s = n.Status(); return nil })
	return s
}

// Now is the cluster's time in Unix milliseconds. It does not wait for the loop.
func (r *Replica) Now() int64 {
	_, wall := r.loop.clock.read()
	return wall + r.loop.correction.Load()
}

// change runs f on the loop.
func (r *Replica) change(f func(n *node.Node) error) (err error) {
	if !r.loop.with(func(n *node.Node) { err = f(n) }) {
		return upkeep.ErrStopped
	}
	return err
}

// Pledge durably agrees to a list of founders.
func (r *Replica) Pledge(founders []paxos.Member) error {
	return r.change(func(n *node.Node) error { return n.Pledge(founders) })
}

// Found starts a cluster whose founders have all pledged the same list.
func (r *Replica) Found(cluster paxos.ClusterID, founders []paxos.Member) error {
	return r.change(func(n *node.Node) error { return n.Found(cluster, founders) })
}

// Join makes this a member or a client of a cluster.
func (r *Replica) Join(cluster paxos.ClusterID) error {
	return r.change(func(n *node.Node) error { return n.Join(cluster) })
}

// SetKeys replaces the cluster keys.
func (r *Replica) SetKeys(keys [][]byte) error {
	return r.change(func(n *node.Node) error { return n.SetKeys(keys) })
}

// SetRoute says where a member is.
func (r *Replica) SetRoute(id paxos.MemberID, route link.Route) {
	r.loop.with(func(n *node.Node) { n.SetRoute(id, route) })
}

// DropRoute forgets where a member is.
func (r *Replica) DropRoute(id paxos.MemberID) {
	r.loop.with(func(n *node.Node) { n.DropRoute(id) })
}

// ChangeVoters adds and removes voters in one step, and returns when the change
// is complete. Its error matches register.ErrUncertain if the change may still take effect.
func (r *Replica) ChangeVoters(ctx context.Context, add []paxos.Member, remove []paxos.MemberID) error {
	return r.asHost(ctx, func(h upkeep.Host) error { return upkeep.ChangeVoters(h, add, remove) })
}

// RaiseVersions makes every later version, and so every fencing token, higher than floor.
func (r *Replica) RaiseVersions(ctx context.Context, floor uint64) error {
	return r.asHost(ctx, func(h upkeep.Host) error { return upkeep.RaiseEpoch(h, floor) })
}

// List returns about limit of a quorum's slots, from a key hash on.
func (r *Replica) List(ctx context.Context, from uint64, limit int) (listing node.Listing, err error) {
	err = r.asHost(ctx, func(h upkeep.Host) (err error) {
		listing, err = upkeep.List(h, from, paxos.HashLimit, limit)
		return err
	})
	return listing, err
}

// Scan implements register.Engine. Its cursor is a key hash.
func (r *Replica) Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	listing, err := r.List(ctx, cursor, count)
	return listing.Candidates(), listing.Until % paxos.HashLimit, err
}

func (r *Replica) asHost(ctx context.Context, work func(upkeep.Host) error) error {
	err := work(host{r, ctx})
	if errors.Is(err, upkeep.ErrStopped) && ctx.Err() != nil {
		return fmt.Errorf("interrupted: %w", ctx.Err())
	}
	return err
}

// host is an upkeep.Host that stops with a context, or with the replica. Only
// Sleep heeds the context: whatever is awaited ends within the request timeout.
type host struct {
	replica *Replica
	ctx     context.Context
}

func (h host) Await(start func(n *node.Node, done func())) error {
	done := make(chan struct{})
	if !h.replica.loop.with(func(n *node.Node) { start(n, func() { close(done) }) }) {
		return upkeep.ErrStopped
	}
	<-done
	return nil
}

func (h host) Sleep(d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-h.ctx.Done():
	case <-h.replica.stopping.Done():
	}
	return upkeep.ErrStopped
}
