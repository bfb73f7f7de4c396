package rig

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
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
}

// Cluster starts a cluster until the end of the Scope, or returns the running one.
func (s *Session) Cluster(spec Spec) (*Cluster, error) {
	if s.Running != nil {
		return s.running(spec)
	}
	c, err := s.layOut(spec)
	if err != nil {
		return nil, err
	}
	return c, c.found()
}

func (c *Cluster) found() error {
	if err := c.StartAll(); err != nil {
		return err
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
	voters := 0
	for _, m := range status.Members {
		// Half of the free slots stay for the cluster's users.
		if room := int(m.Slots-m.SlotsUsed) / 2; m.Voting && (c.Room < 0 || room < c.Room) {
			c.Room = room
		}
		if m.Voter {
			voters++
		}
	}
	s.Note(fmt.Sprintf("On the running cluster of %d voters, with %s durability. Its other clients count in the share of fast writes.", voters, status.Durability))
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
	c := &Cluster{session: s, Room: cmp.Or(spec.Keys, defaultKeys), MaxValue: cmp.Or(spec.MaxValue, counterRoom)}
	c.config = rmwpaxos.Config{
		Registers: c.Room + c.Room/4 + 64, MaxValue: c.MaxValue, Bootstrap: spec.Replicas,
		Durability: rmwpaxos.Durability(durability), Fabric: rmwpaxos.Fabric(s.Fabric),
	}
	flags := append([]string{
		"--durability", durability, "--fabric", s.Fabric, "--registers", strconv.Itoa(c.config.Registers), "--max-value", strconv.Itoa(c.MaxValue),
	}, spec.Flags...)
	if s.Profile != "" {
		flags = append(flags, "--pprof")
	}
	if spec.Keyed {
		c.config.KeyFile = filepath.Join(dir, "cluster.key")
		if err := os.WriteFile(c.config.KeyFile, []byte(secret.NewKey()), 0o600); err != nil {
			return nil, err
		}
		flags = append(flags, "--key-file", c.config.KeyFile)
	}
	c.Cluster, err = localcluster.New(localcluster.Options{Binary: s.Binary, Replicas: spec.Replicas, Dir: dir, Flags: flags, HTTP: true})
	if err == nil {
		s.Defer(c.Close)
	}
	return c, err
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
	return admin.Endpoint{Addrs: c.Addrs()}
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
	return addrs
}

func (c *Cluster) count(ctx context.Context) (total Counters, err error) {
	if c.Cluster != nil {
		return c.scrape(ctx)
	}
	one := c.endpoint()
	for _, addr := range one.Addrs {
		one.Addrs = []string{addr}
		status, err := one.Status(ctx)
		if err != nil {
			return total, err
		}
		total.FastWrites += float64(status.Counters.FastWrites)
		total.SlowWrites += float64(status.Counters.SlowWrites)
	}
	return total, nil
}

// scrape adds up the metrics of the serve processes.
func (c *Cluster) scrape(ctx context.Context) (total Counters, err error) {
	series := map[string]*float64{
		`rmwpaxos_requests_total{outcome="fast_write"}`: &total.FastWrites,
		`rmwpaxos_requests_total{outcome="slow_write"}`: &total.SlowWrites,
		"rmwpaxos_datagrams_sent_total{":                &total.Sent.Datagrams,
		"rmwpaxos_datagrams_received_total{":            &total.Received.Datagrams,
		"rmwpaxos_sent_bytes_total{":                    &total.Sent.Bytes,
		"rmwpaxos_received_bytes_total{":                &total.Received.Bytes,
	}
	for _, r := range c.processes() {
		page, err := fetch(ctx, "http://"+r.HTTP+"/metrics", 0)
		if err != nil {
			return total, err
		}
		for prefix, sum := range series {
			samples := strings.Split(string(page), "\n"+prefix)[1:]
			if len(samples) == 0 {
				return total, fmt.Errorf("replica %s has no metric %s", r.Name, prefix)
			}
			for _, sample := range samples {
				line, _, _ := strings.Cut(sample, "\n")
				value, err := strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)
				if err != nil {
					return total, err
				}
				*sum += value
			}
		}
	}
	total.All = total.Sent
	return total, nil
}
