package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// slowStart is when dev says what it is waiting for.
const slowStart = 5 * time.Second

type devCmd struct {
	Replicas *int   `placeholder:"N" help:"1 to 9 (default: those in --dir, or 3)."`
	Dir      string `placeholder:"DIR" help:"Keep data and logs here (default: removed at the end)."`
	Listen   string `default:"127.0.0.1:6380" placeholder:"HOST:PORT" help:"The first of consecutive client ports (default ${default})."`
	Insecure bool   `help:"Allow --listen beyond loopback, open to anyone."`

	RedisCluster    bool   `help:"Answer as a Redis Cluster."`
	AdvertiseClient string `placeholder:"HOST" help:"The host that Sentinel and Cluster clients are given."`

	storageFlags `group:"Storage"`
	fabricFlags  `group:"Fabric"`
	loopFlags    `group:"Cores"`
}

func (devCmd) Help() string {
	return `Example:

	rmwpaxos dev --replicas 5 --dir ./data

Each replica is a process of its own. Kill one, and the rest go on; dev prints the command that brings it back. Ctrl-C stops all. With --dir the next run starts the same replicas, and any more join without a vote.`
}

// Validate makes bad values a matter of usage.
func (c devCmd) Validate() error {
	if c.Replicas != nil && (*c.Replicas < 1 || *c.Replicas > paxos.MaxVoters) {
		return fmt.Errorf("--replicas %d is out of range; use 1 to %d", *c.Replicas, paxos.MaxVoters)
	}
	if _, err := admin.HostPort(c.Listen, admin.ClientPort); err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if _, _, err := net.SplitHostPort(c.AdvertiseClient); err == nil {
		return errors.New("--advertise-client: give only the host, since each replica has a port of its own")
	}
	_, err := c.options()
	return cmp.Or(err, replica.Config{MTU: c.MTU, Polling: c.polling(nil), Verbs: c.verbs(), Listen: c.Listen, AdvertiseClient: c.AdvertiseClient}.Check())
}

func (c devCmd) Run(ctx context.Context) error { return lastWords(c.run(ctx)) }

func (c devCmd) run(ctx context.Context) (err error) {
	surviveClosedOutput()
	// A closed terminal should not leave the temporary directory behind.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	o := localcluster.Options{Dir: c.Dir, Flags: slices.Concat(c.storageFlags.args(), c.fabricFlags.args(), c.loopFlags.args())}
	if c.Insecure {
		o.Flags = append(o.Flags, "--insecure")
	}
	if c.RedisCluster {
		o.Flags = append(o.Flags, "--redis-cluster")
	}
	if c.AdvertiseClient != "" {
		o.Flags = append(o.Flags, "--advertise-client="+c.AdvertiseClient)
	}
	if o.Listen, err = admin.HostPort(c.Listen, admin.ClientPort); err != nil {
		return err
	}
	if o.Binary, err = os.Executable(); err != nil {
		return err
	}
	if c.Dir == "" {
		if o.Dir, err = os.MkdirTemp("", "rmwpaxos-dev-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(o.Dir)) }()
	}
	if o.Replicas, err = c.size(o.Dir); err != nil {
		return err
	}
	if err := c.checkPorts(o.Listen, o.Replicas); err != nil {
		return err
	}
	cluster, err := localcluster.New(o)
	if err != nil {
		return err
	}
	// Replicas that fail to start all fail alike, so the first reason is enough.
	defer func() { err = cmp.Or(err, cluster.Close()) }()
	if err := waitForQuorum(ctx, cluster); err != nil || ctx.Err() != nil {
		return err
	}
	if err := c.introduce(ctx, cluster, o.Dir); err != nil {
		return err
	}
	return supervise(ctx, cluster)
}

// size is the number of replicas to run. Those beyond a cluster that exists join it without a vote.
func (c devCmd) size(dir string) (int, error) {
	held := 0
	for i := range paxos.MaxVoters {
		if _, err := os.Stat(filepath.Join(dir, localcluster.FounderName(i)+".rmw")); err == nil {
			held = i + 1
		}
	}
	switch {
	case c.Replicas == nil && held == 0:
		return 3, nil
	case c.Replicas == nil:
		return held, nil
	case *c.Replicas < held:
		return 0, fmt.Errorf("--dir %s holds a cluster of %d replicas; leave --replicas out, or use another directory", dir, held)
	}
	return *c.Replicas, nil
}

// checkPorts comes before any start, because the files of some founders would pass for a smaller cluster next time.
func (c devCmd) checkPorts(listen string, replicas int) error {
	addr, err := net.ResolveTCPAddr("tcp", listen)
	switch {
	case err != nil:
		return fmt.Errorf("--listen: %w", err)
	case addr.Port == 0:
		return nil
	case addr.Port+replicas-1 > math.MaxUint16:
		return fmt.Errorf("--listen %s leaves no room for %d replicas on consecutive ports; choose a lower port", listen, replicas)
	case !addr.IP.IsLoopback() && !c.Insecure:
		return fmt.Errorf("--listen %s is beyond loopback, and dev has no key or password; use `rmwpaxos serve`, "+
			"or pass --insecure to let anyone on the network read and change all data", listen)
	}
	for range replicas {
		l, err := net.ListenTCP("tcp", addr)
		if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("%s is already in use; stop what holds it, or give --listen the first of %d free ports in a row", addr, replicas)
		}
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		_ = l.Close()
		addr.Port++
	}
	return nil
}

func (c devCmd) introduce(ctx context.Context, cluster *localcluster.Cluster, dir string) error {
	var replicas strings.Builder
	table := tabwriter.NewWriter(&replicas, 0, 0, 2, ' ', 0)
	for _, r := range cluster.Replicas {
		remark := ""
		if status, err := r.Endpoint().Status(ctx); err == nil && !status.Self().Voter {
			remark = "\tno vote; `rmwpaxos status` says how to give it one"
		}
		fmt.Fprintf(table, "  replica %s\tclients %s\tgossip %s\tpid %d%s\n", r.Name, r.Addr, r.Gossip, r.Pid(), remark)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	addr := cluster.Replicas[0].Addr
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return err
	}
	redis, own := "-p "+port, ""
	if host != "127.0.0.1" && host != "" {
		redis = "-h " + host + " " + redis
	}
	if redis != "-p "+strconv.Itoa(admin.ClientPort) {
		own = " --addr " + admin.ShellWord(strings.Join(cluster.Addrs(), ","))
	}
	say(os.Stdout, "A local cluster is ready, with its data and logs in %s\n\n%s", dir, &replicas)
	say(os.Stdout, "\nTry:\n  redis-cli %s INCR visits\n  rmwpaxos incr%s visits\n  rmwpaxos status%[2]s\n\nCtrl-C stops all replicas.\n", redis, own)
	return nil
}

// waitForQuorum starts the cluster. Being interrupted is no failure.
func waitForQuorum(ctx context.Context, cluster *localcluster.Cluster) error {
	slow := time.AfterFunc(slowStart, func() {
		fmt.Fprintln(os.Stderr, "Still starting; large files take a while.")
		if status, err := cluster.Replicas[0].Endpoint().Status(ctx); err == nil {
			fmt.Fprintln(os.Stderr, strings.Join(append([]string{status.Summary}, status.Advice...), "\n  - "))
		}
	})
	defer slow.Stop()
	if err := cluster.Start(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

// supervise reports replicas that end, and returns when none is left or ctx ends.
func supervise(ctx context.Context, cluster *localcluster.Cluster) error {
	ended := make(chan *localcluster.Replica, len(cluster.Replicas))
	for _, r := range cluster.Replicas {
		go func() {
			_ = r.Wait()
			ended <- r
		}()
	}
	for range cluster.Replicas {
		select {
		case r := <-ended:
			say(os.Stderr, "Replica %s (pid %d) has ended. To bring it back, run:\n  %s\n", r.Name, r.Pid(), r.CommandLine())
		case <-ctx.Done():
			return nil
		}
	}
	return errors.New("every replica has ended")
}
