package rig

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

const (
	startTimeout = 2 * time.Minute
	// startUpWork lets new replicas compare their keys while there are none. That pass would otherwise run beside the first load.
	startUpWork = 700 * time.Millisecond
	// defaultKeys and counterRoom suit most experiments, and keep the files small.
	defaultKeys = 32_000
	counterRoom = 64
)

// Spec describes the cluster that an experiment wants.
type Spec struct {
	Replicas int
	// Keys is how many the experiment writes, and MaxValue their size, if that is more than a counter's.
	Keys, MaxValue int
	// Durability overrides that of the settings.
	Durability string
	// Keyed gives the cluster a key.
	Keyed bool
	// Flags are for serve.
	Flags []string
	// Own says that a running cluster will not do.
	Own bool
	// Hosts get one of the replicas each.
	Hosts []*remote.Host
	// Timed readies the replicas for TimeAnswers.
	Timed bool
	// Dial makes Embedded use a Dial client.
	Dial bool
}

// Cluster is one of RMWPaxos.
type Cluster struct {
	// Cluster is nil if it was running already.
	*localcluster.Cluster
	// Room is how many keys an experiment may write, and MaxValue how large.
	Room, MaxValue int

	session *Session
	// config is for an embedded replica.
	config rmwpaxos.Config
	voters int
	// A cluster across hosts has the rest.
	hosts         []*remote.Host
	afar          []remote.Replica
	key, password string
}

// Cluster starts a cluster until the end of the Scope, or returns the running one.
func (s *Session) Cluster(spec Spec) (*Cluster, error) {
	c, err := s.open(spec)
	if err == nil && s.Running == nil && !spec.Own {
		s.Note(fmt.Sprintf("The cluster has %s.", votersText(c.voters)))
	}
	return c, err
}

func (s *Session) open(spec Spec) (*Cluster, error) {
	if s.Running != nil {
		return s.running(spec)
	}
	c, err := s.layOut(spec)
	if err != nil {
		return nil, err
	}
	return c, c.found()
}

func votersText(n int) string {
	if n == 1 {
		return "one voter"
	}
	return fmt.Sprint(n, " voters")
}

func (c *Cluster) found() error {
	if err := c.StartAll(); err != nil {
		return err
	}
	for _, h := range c.hosts {
		if err := h.AwaitReplica(); err != nil {
			return err
		}
	}
	return c.session.Sleep(min(startUpWork, 2*c.session.Duration))
}

// StartAll starts the replicas that are not running, and waits until all are ready.
func (c *Cluster) StartAll() error {
	ctx, cancel := context.WithTimeout(c.session, startTimeout)
	defer cancel()
	return c.Start(ctx)
}

func (s *Session) running(spec Spec) (*Cluster, error) {
	if spec.Own {
		return nil, Skip("this workload starts, kills or inspects replicas of its own; run it without --addr")
	}
	status, err := s.Running.Status(s)
	if err != nil {
		return nil, err
	}
	c := &Cluster{session: s, MaxValue: status.MaxValue, Room: -1}
	var fabrics []string
	for _, m := range status.Members {
		// Half of the free slots stay for the cluster's users.
		if room := int(m.Slots-m.SlotsUsed) / 2; m.Voting && (c.Room < 0 || room < c.Room) {
			c.Room = room
		}
		if m.Voter {
			c.voters++
		}
		if m.Voter && m.Fabric != "" && !slices.Contains(fabrics, m.Fabric) {
			fabrics = append(fabrics, m.Fabric)
		}
	}
	s.Note(fmt.Sprintf("The running cluster has %s. Its replica %s has %s durability, and reaches the others over %s. Other clients count in the share of fast writes.",
		votersText(c.voters), status.Name, status.Durability, cmp.Or(strings.Join(fabrics, " and "), "nothing")))
	if !status.Quorum {
		return nil, fmt.Errorf("the cluster has no quorum: %s", status.Summary)
	}
	if c.Room < spec.Keys {
		return nil, Skip(fmt.Sprintf("this workload writes %d keys, which is more than half of the free slots; raise the cluster's --registers", spec.Keys))
	}
	return c, nil
}

func (s *Session) layOut(spec Spec) (*Cluster, error) {
	durability := cmp.Or(spec.Durability, s.Durability)
	dir, err := s.TempDir(durability == "volatile")
	if err != nil {
		return nil, err
	}
	c := &Cluster{session: s, voters: spec.Replicas, Room: cmp.Or(spec.Keys, defaultKeys), MaxValue: cmp.Or(spec.MaxValue, counterRoom)}
	c.config = rmwpaxos.Config{
		Registers: c.Room + c.Room/4 + 64, MaxValue: c.MaxValue, Bootstrap: spec.Replicas,
		Durability: rmwpaxos.Durability(durability), Fabric: rmwpaxos.Fabric(s.Fabric), RDMA: s.rdma(),
	}
	flags := append([]string{
		"--durability", durability, "--fabric", s.Fabric, "--registers", strconv.Itoa(c.config.Registers), "--max-value", strconv.Itoa(c.MaxValue),
	}, slices.Concat(s.RDMA.Flags(), spec.Flags)...)
	if spec.Timed {
		flags = append(flags, "--stopwatch")
	}
	if s.Profile != "" {
		flags = append(flags, "--pprof")
	}
	if len(spec.Hosts) > 0 {
		secured, err := c.secure(dir)
		if err != nil {
			return nil, err
		}
		flags = append(flags, secured...)
	} else if spec.Keyed {
		c.config.KeyFile = filepath.Join(dir, "cluster.key")
		if err := os.WriteFile(c.config.KeyFile, []byte(secret.NewKey()), 0o600); err != nil {
			return nil, err
		}
		flags = append(flags, "--key-file", c.config.KeyFile)
	}
	here := spec.Replicas - len(spec.Hosts)
	c.Cluster, err = localcluster.New(localcluster.Options{Binary: s.Binary, Replicas: here, Dir: dir, Flags: flags, HTTP: true, Password: c.password})
	if err != nil {
		return nil, err
	}
	s.Defer(c.Close)
	if len(spec.Hosts) == 0 {
		return c, nil
	}
	c.runOnly(c.Replicas[:here])
	return c, c.spread(spec)
}

// runOnly takes the other replicas off the list, except for Close, which frees the ports of all that it lists.
func (c *Cluster) runOnly(replicas []*localcluster.Replica) {
	all := c.Replicas
	c.session.Defer(func() error { c.Replicas = all; return nil })
	c.Replicas = replicas
}

// Through is the cluster as clients of the Redis port see it, who are spread over the replicas at these indexes, or over all.
func (c *Cluster) Through(indexes ...int) System {
	redis := c.redis(indexes)
	if c.Cluster == nil {
		return System{Target: redis.Open, counters: c.count, forget: redis.Delete}
	}
	return System{Target: redis.Open, counters: c.count, Pids: c.Pids, profiles: c.profiles(), threads: generatorThreads()}
}

// Churning is Through, with clients that each create and delete a key.
func (c *Cluster) Churning(indexes ...int) System {
	system := c.Through(indexes...)
	system.Target, system.Stateless = c.redis(indexes).Churn, true
	return system
}

// generatorThreads leaves half of the cores to servers on this host.
func generatorThreads() int { return max(1, runtime.NumCPU()/2) }

func (c *Cluster) endpoint() admin.Endpoint {
	if c.Cluster == nil {
		return *c.session.Running
	}
	all := admin.Endpoint{Addrs: c.Addrs(), Password: c.password}
	for _, r := range c.afar {
		all.Addrs = append(all.Addrs, r.Addr)
	}
	return all
}

func (c *Cluster) redis(indexes []int) load.Redis {
	all := c.endpoint()
	redis := load.Redis{Password: all.Password, TLS: all.TLS}
	for _, i := range indexes {
		redis.Addrs = append(redis.Addrs, all.Addrs[i])
	}
	if len(indexes) == 0 {
		redis.Addrs = all.Addrs
	}
	return redis
}

func (c *Cluster) processes() (running []*localcluster.Replica) {
	for _, r := range c.Replicas {
		if r.Running() {
			running = append(running, r)
		}
	}
	return running
}

// Pids lists the replicas that run.
func (c *Cluster) Pids() (pids []int) {
	for _, r := range c.processes() {
		pids = append(pids, r.Pid())
	}
	return pids
}

func (c *Cluster) profiles() map[string]string {
	addrs := map[string]string{}
	for _, r := range c.processes() {
		addrs[r.Name] = r.HTTP
	}
	for _, r := range c.afar {
		addrs[r.Name] = r.HTTP
	}
	return addrs
}
