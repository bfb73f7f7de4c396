// Package localcluster runs a cluster on this host, one real `rmwpaxos serve`
// process per replica, for `rmwpaxos dev`, benchmarks and tests. The processes
// end with their parent, however it ends.
package localcluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
)

// Options describe a cluster.
type Options struct {
	// Binary is the path of rmwpaxos.
	Binary string
	// Replicas is the number of founders, named a, b, c and so on. Zero is 3.
	Replicas int
	// Dir holds NAME.rmw and NAME.log. Files that are there are used again.
	Dir string
	// Flags are given to every replica, after the cluster's own, which they override.
	Flags []string
	// Listen is the client address of the first founder; the others take the
	// ports that follow. Without it, each gets a free loopback port.
	Listen string
	// HTTP gives each replica an --http port.
	HTTP bool
	// Password and TLS must match what Flags ask of clients.
	Password string
	TLS      *tls.Config
}

// Cluster is a set of replicas. Add and Close must not overlap other calls.
type Cluster struct {
	// Replicas has the founders, then those added.
	Replicas []*Replica
	options  Options
}

// New lays out a cluster and starts nothing, so that a test can choose the order or change flags.
func New(o Options) (*Cluster, error) {
	o.Replicas = cmp.Or(o.Replicas, 3)
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	c := &Cluster{options: o}
	for i := range o.Replicas {
		r, err := c.Add(FounderName(i), "--bootstrap", strconv.Itoa(o.Replicas))
		if err == nil && o.Listen != "" {
			r.Addr, err = nthAddress(o.Listen, i, r.Addr)
		}
		if err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	return c, nil
}

// FounderName is the name of the founder at an index.
func FounderName(index int) string { return string(rune('a' + index)) }

// nthAddress counts ports up from first. Port 0 stands for the free one.
func nthAddress(first string, n int, free string) (string, error) {
	host, portText, err := net.SplitHostPort(first)
	if err != nil {
		return "", err
	}
	port, err := strconv.Atoi(portText)
	if port == 0 {
		return free, err
	}
	return net.JoinHostPort(host, strconv.Itoa(port+n)), err
}

// Add lays out one more replica, which joins without a vote once it is started.
func (c *Cluster) Add(name string, flags ...string) (*Replica, error) {
	base := filepath.Join(c.options.Dir, name)
	r := &Replica{Name: name, Data: base + ".rmw", Flags: flags, logPath: base + ".log", cluster: c}
	if err := r.Move(); err != nil {
		return nil, err
	}
	c.Replicas = append(c.Replicas, r)
	return r, nil
}

// Start starts the replicas that are not running, and waits until all are ready.
func (c *Cluster) Start(ctx context.Context) error {
	for _, r := range c.Replicas {
		if !r.Running() {
			if err := r.Start(); err != nil {
				return err
			}
		}
	}
	// One that fails keeps the others waiting, so its error must end their wait.
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	errs := make(chan error, len(c.Replicas))
	for _, r := range c.Replicas {
		go func() { errs <- r.WaitReady(ctx) }()
	}
	var first error
	for range c.Replicas {
		if err := <-errs; err != nil && first == nil {
			first = err
			fail(err)
		}
	}
	return first
}

// Addrs lists the client addresses.
func (c *Cluster) Addrs() []string {
	addrs := make([]string, len(c.Replicas))
	for i, r := range c.Replicas {
		addrs[i] = r.Addr
	}
	return addrs
}

// Close stops every replica that still runs, and leaves the files.
func (c *Cluster) Close() error {
	errs := make([]error, len(c.Replicas))
	var stopping sync.WaitGroup
	for i, r := range c.Replicas {
		stopping.Go(func() {
			if err := r.Stop(); err != nil {
				errs[i] = fmt.Errorf("stopping replica %s: %w", r.Name, err)
			}
			for _, guard := range r.guards {
				_ = guard.Close()
			}
		})
	}
	stopping.Wait()
	return errors.Join(errs...)
}
