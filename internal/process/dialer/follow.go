package dialer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	lookInterval = 100 * time.Millisecond
	// While a voter is silent, the pause between refreshes doubles up to troubledInterval.
	// It is well below a request's time, since the next voter may be stopped as soon as this one is back elsewhere.
	troubledInterval = 500 * time.Millisecond
	calmInterval     = 5 * time.Second
	// headStart is how long a replica has for its routes before the next is asked too.
	headStart = 100 * time.Millisecond
)

// follow refreshes the routes: at once in a new epoch, soon while a voter is silent, and otherwise now and then.
func (c *Client) follow(ctx context.Context) {
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	epoch, last, pause := c.Status().Config.Epoch, time.Now(), lookInterval
	for {
		select {
		case <-c.changed:
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		status := c.Status()
		due := pause
		if allHeard(status) {
			due, pause = calmInterval, lookInterval
		}
		if status.Config.Epoch != epoch || time.Since(last) >= due {
			c.refresh(ctx)
			epoch, last, pause = status.Config.Epoch, time.Now(), min(2*pause, troubledInterval)
		}
	}
}

func allHeard(status core.Status) bool {
	return !slices.ContainsFunc(status.Peers, func(p core.Peer) bool {
		_, votes := status.Config.Member(p.Member)
		return votes && !p.Up
	})
}

// refresh asks a different replica each time, since any one may be cut off from the rest.
func (c *Client) refresh(ctx context.Context) {
	endpoint := c.endpoint()
	addrs := slices.Clone(endpoint.Addrs)
	for _, m := range c.members {
		// Another host's loopback address means something else here.
		if m.Addr.IsValid() && m.Addr.Addr().IsLoopback() == m.Fabric.UDP.Addr().IsLoopback() {
			addrs = append(addrs, m.Addr.String())
		}
	}
	slices.Sort(addrs)
	addrs = slices.Compact(addrs)

	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers := make(chan answer, len(addrs))
	refused := false
	for asked, answered := 0, 0; answered < len(addrs); {
		var impatient <-chan time.Time
		if asked < len(addrs) {
			asked, c.turn, impatient = asked+1, c.turn+1, time.After(headStart)
			addr := addrs[c.turn%len(addrs)]
			asking.Go(func() {
				routes, err := endpoint.Only(addr).Routes(ctx)
				answers <- answer{addr, routes, err}
			})
		}
		select {
		case <-impatient:
		case a := <-answers:
			if answered++; a.err == nil && a.routes.Cluster == c.cluster {
				c.noteLockout(false)
				c.learn(a.routes)
				return
			}
			refused = refused || errors.Is(a.err, admin.ErrPassword)
			c.config.Log.Debug("no routes", "from", a.from, "cluster", a.routes.Cluster, "error", a.err)
		}
	}
	if refused {
		c.noteLockout(true)
	}
}

type answer struct {
	from   string
	routes admin.Routes
	err    error
}

func (c *Client) learn(routes admin.Routes) {
	status := c.Status()
	heard := func(id paxos.MemberID) bool {
		return slices.ContainsFunc(status.Peers, func(p core.Peer) bool { return p.Member == id && p.Up })
	}
	for id := range c.members {
		_, votes := status.Config.Member(id)
		if !votes && !heard(id) && !slices.ContainsFunc(routes.Members, func(m admin.Route) bool { return m.ID == id }) {
			delete(c.members, id)
			c.DropRoute(id)
		}
	}
	for _, m := range routes.Members {
		if c.members[m.ID] != m {
			c.members[m.ID] = m
			c.SetRoute(m.ID, m.Fabric)
		}
	}
}

// reloadSecrets may block on a file, so neither follow nor Close waits for it.
func (c *Client) reloadSecrets(ctx context.Context) {
	for {
		// A voter may be silent because it has a newer key.
		pause := calmInterval
		if !allHeard(c.Status()) || c.lockedOut.Load() {
			pause = troubledInterval
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		if err := c.readPassword(); err != nil {
			c.config.Log.Warn("keeping the password in use", "error", err)
		}
		keys, err := secret.ReadKeys(c.config.KeyFile)
		if err == nil && !slices.Equal(keys, c.keys) {
			c.keys, err = keys, c.Change(func(proposing *core.Core) error { return proposing.SetKeys(keys.Fabric()) })
		}
		if err != nil {
			c.config.Log.Warn("keeping the cluster keys in use", "error", err)
		}
	}
}
