// Command peers measures RMWPaxos beside etcd, ZooKeeper, hashicorp/raft and Redis,
// with one load generator and in one run:
//
//	go run -C bench/peers . [WORKLOAD...]
//
// It is a module of its own, so that the server does not depend on its peers.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/alecthomas/kong"
	"go.etcd.io/etcd/server/v3/etcdmain"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

// The peers' servers are this program, started again with one of these as its first argument.
const (
	etcdRole     = "etcd-member"
	followerRole = "raft-follower"
	bareRole     = "bare-server"
	echoRole     = "bare-echo"
)

var experiments = []rig.Experiment{
	{Name: "port-lone", Title: "one client of the Redis port, beside a bare server and etcd", Run: loneOnThePort},
	{Name: "port-many", Title: "64 clients of one replica, beside unreplicated Redis and etcd", Run: manyOnThePort},
	{Name: "etcd-memory", Title: "writes beside etcd, both on tmpfs", Run: onMemory.versusEtcd},
	{Name: "etcd-disk", Title: "writes beside etcd, both syncing to one disk", Run: onDisk.versusEtcd},
	{Name: "etcd-large", Title: "the same on 500,000 keys, for long enough to include writing back", Run: largeBesideEtcd},
	{Name: "etcd-kill", Title: "the pause when a replica, or etcd's leader, is killed", Run: killBesideEtcd},
	{Name: "etcd-watch", Title: "from a write until a watcher elsewhere has it, beside etcd", Run: watchBesideEtcd},
	{Name: "etcd-lock", Title: "16 contenders pass a lock on, beside etcd's mutex", Run: lockBesideEtcd},
	{Name: "idle-watchers", Title: "what 10,000 idle watchers cost", Run: idleCost},
	{Name: "raft", Title: "an embedded replica beside callers inside hashicorp/raft's leader", Run: versusRaft},
	{Name: "zookeeper-memory", Title: "writes beside ZooKeeper, both on tmpfs", Run: onMemory.versusZooKeeper},
	{Name: "zookeeper-disk", Title: "writes beside ZooKeeper, both syncing to one disk", Run: onDisk.versusZooKeeper},
	rig.VersusRedis,
	{Name: "redis-wait", Title: "INCR beside a Redis with two replicas, and WAIT for one of them", Run: versusReplicatedRedis},
}

type options struct {
	Workloads []string `arg:"" name:"workload" default:"all" help:"One or more of the above (default ${default})."`
	rig.Settings
	Server string `type:"existingfile" placeholder:"PATH" help:"The rmwpaxos binary (default: build it from this source tree)."`
}

// Validate makes bad values a matter of usage.
func (o options) Validate() error {
	if _, err := rig.Choose(experiments, o.Workloads); err != nil {
		return err
	}
	return o.Check()
}

func main() {
	var err error
	switch {
	case len(os.Args) > 1 && os.Args[1] == etcdRole:
		etcdmain.Main(os.Args[1:])
	case len(os.Args) == 3 && os.Args[1] == followerRole:
		err = follow(os.Args[2])
	case len(os.Args) == 4 && os.Args[1] == bareRole:
		err = serveBare(os.Args[2], os.Args[3])
	case len(os.Args) == 2 && os.Args[1] == echoRole:
		err = baseline.Echo(os.Stdin, os.Stdout)
	default:
		var o options
		kong.Parse(&o, kong.Name("peers"), kong.Vars{"duration": "2s"}, kong.Description("Workloads:\n\n"+rig.Describe(experiments)))
		err = o.run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func (o options) run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	o.Binary, o.Durability, o.Fabric = o.Server, "volatile", "udp"
	if o.Binary == "" {
		dir, err := os.MkdirTemp("", "rmwpaxos-peers-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		o.Binary = filepath.Join(dir, "rmwpaxos")
		build := []string{"build", "-C", "../..", "-o", o.Binary}
		// The packages are built with this profile too.
		if profiles, _ := filepath.Glob("../../packaging/cpu-*.pgo"); len(profiles) == 1 {
			build = append(build, "-gcflags", "./...=-pgoprofile=packaging/"+filepath.Base(profiles[0]))
		}
		if output, err := exec.CommandContext(ctx, "go", append(build, "./cmd/rmwpaxos")...).CombinedOutput(); err != nil {
			return fmt.Errorf("building rmwpaxos (run this in bench/peers, or give --server): %w\n%s", err, output)
		}
	}
	chosen, err := rig.Choose(experiments, o.Workloads)
	if err != nil {
		return err
	}
	return rig.Run(ctx, o.Settings, "peers", chosen)
}

// spawnRole starts this program as a peer's server.
func spawnRole(s *rig.Session, dir, role string, args ...string) (*rig.Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return s.Spawn(dir, self, append([]string{role}, args...)...)
}

func pidsOf(processes []*rig.Process) func() []int {
	return func() (pids []int) {
		for _, p := range processes {
			pids = append(pids, p.Pid())
		}
		return pids
	}
}
