// Package dialer is a client that proposes for itself. It learns where the
// acceptors are from the replicas' Redis ports, and keeps that up to date.
package dialer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/process/logqueue"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loop"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// patience bounds each wait of Dial: for a cluster that is being founded, and for the fabric's first answer.
const patience = 5 * time.Second

// Config describes a client. Only the endpoint's addresses are required.
type Config struct {
	Endpoint admin.Endpoint
	// KeyFile and PasswordFile are read again every few seconds, so that they can be rotated.
	KeyFile      string
	PasswordFile string
	Fabric       link.Policy
	Verbs        fabric.VerbsOptions
	MTU          int
	Timeout      time.Duration
	ReadRetries  *int
	// Log may be nil, and may block.
	Log *slog.Logger
}

// Client is a replica without a store.
type Client struct {
	*loop.Loop
	config   Config
	logQueue *logqueue.Queue
	cluster  paxos.ClusterID
	fabrics  []fabric.Fabric
	changed  chan struct{}
	password atomic.Pointer[string]
	// lockedOut is set while the replicas refuse the password.
	lockedOut atomic.Bool

	stop      context.CancelFunc
	following sync.WaitGroup
	// keys belongs to reloadSecrets, and the rest to follow, once they run.
	keys    secret.Keys
	members map[paxos.MemberID]admin.Route
	turn    int
}

// Dial returns once a member has answered on the fabric. ctx bounds only that.
func Dial(ctx context.Context, config Config) (_ *Client, err error) {
	logQueue := logqueue.New(config.Log)
	config.Log = logQueue.Logger()
	c := &Client{config: config, logQueue: logQueue, changed: make(chan struct{}, 1), members: map[paxos.MemberID]admin.Route{}, stop: func() {}}
	if c.keys, err = secret.ReadKeys(config.KeyFile); err != nil {
		return nil, fmt.Errorf("the key file: %w", err)
	}
	c.password.Store(&config.Endpoint.Password)
	if err := c.readPassword(); err != nil {
		return nil, err
	}
	routes, err := firstRoutes(ctx, c.endpoint())
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", register.ErrUnavailable, err)
	case routes.Wire != link.WireVersion:
		return nil, fmt.Errorf("the cluster speaks wire version %d, and this client version %d; upgrade the older", routes.Wire, link.WireVersion)
	case routes.Keyed && c.keys == nil:
		return nil, errors.New("the cluster has a key, which a client that proposes for itself needs too (KeyFile, --key-file)")
	case !routes.Keyed && c.keys != nil:
		return nil, errors.New("a key file was given, but the cluster runs without a key")
	}
	if err := c.start(ctx, routes); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// firstRoutes waits a little for replicas that run but have no cluster yet.
func firstRoutes(ctx context.Context, endpoint admin.Endpoint) (routes admin.Routes, err error) {
	for deadline := time.Now().Add(patience); ; endpoint.Addrs = slices.Concat(endpoint.Addrs[1:], endpoint.Addrs[:1]) {
		if routes, err = endpoint.Routes(ctx); err != nil || routes.Cluster != 0 && len(routes.Members) > 0 {
			return routes, err
		}
		if time.Now().After(deadline) {
			return routes, errors.New("the replica has no cluster yet; `rmwpaxos status` says why")
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return routes, ctx.Err()
		}
	}
}

func (c *Client) start(ctx context.Context, routes admin.Routes) error {
	// The replica that answered lists itself last.
	nearest := routes.Members[len(routes.Members)-1].Fabric.UDP
	o := loop.Options{
		Policy: c.config.Fabric, MTU: c.config.MTU, Keys: c.keys.Fabric(), Timeout: c.config.Timeout, ReadRetries: c.config.ReadRetries, Log: c.config.Log,
		Changed: func() {
			select {
			case c.changed <- struct{}{}:
			default:
			}
		},
	}
	local, err := localAddress(nearest)
	if err != nil {
		return fmt.Errorf("%w: the fabric at %s is out of reach: %w", register.ErrUnavailable, nearest, err)
	}
	if o.UDP, err = fabric.ListenUDP(netip.AddrPortFrom(local, 0)); err != nil {
		return err
	}
	c.fabrics = append(c.fabrics, o.UDP)
	verbs := c.config.Verbs
	verbs.IP = local
	if o.Verbs, _, err = c.config.Fabric.OpenVerbs(verbs, c.config.Log); err != nil {
		return err
	}
	if o.Verbs != nil {
		c.fabrics = append(c.fabrics, o.Verbs)
	}
	if c.Loop, err = loop.Start(o); err != nil {
		return err
	}
	c.cluster = routes.Cluster
	c.learn(routes)
	if err := c.Change(func(proposing *core.Core) error { return proposing.Join(c.cluster) }); err != nil {
		return err
	}

	for timeout := time.After(patience); c.Status().Config.Epoch == 0; {
		select {
		case <-c.changed:
		case <-ctx.Done():
			return fmt.Errorf("%w: no answer from the fabric at %s: %w", register.ErrUnavailable, nearest, ctx.Err())
		case <-timeout:
			return fmt.Errorf("%w: no answer from the fabric at %s; check the cluster key, that UDP gets through, and the replicas' --advertise",
				register.ErrUnavailable, nearest)
		}
	}
	life, stop := context.WithCancel(context.Background())
	c.stop = stop
	c.following.Go(func() { c.follow(life) })
	go c.reloadSecrets(life)
	return nil
}

// localAddress is this host's address on the way to a peer. Nothing is sent.
func localAddress(peer netip.AddrPort) (netip.Addr, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer))
	if err != nil {
		return netip.Addr{}, err
	}
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), conn.Close()
}

// Log is the client's log, which never blocks.
func (c *Client) Log() *slog.Logger { return c.config.Log }

// LogLinesDropped counts the lines that the log did not take.
func (c *Client) LogLinesDropped() uint64 {
	lines, _ := c.logQueue.Dropped()
	return lines
}

// Close ends the requests in flight and releases the fabrics. Call it once.
func (c *Client) Close() (err error) {
	defer c.logQueue.Close()
	c.stop()
	c.following.Wait()
	if c.Loop != nil {
		err = c.Loop.Close()
	}
	for _, f := range c.fabrics {
		err = errors.Join(err, f.Close())
	}
	return err
}
