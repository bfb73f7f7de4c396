package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/version"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

const (
	manyKeys = 10_000
	// largeKeys take more pages than a disk writes in a second, and largeTime is long enough for several write-backs.
	largeKeys, largeTime = 500_000, 15 * time.Second
)

func writers(name string, system rig.System, clients, keys int) *rig.Trial {
	return &rig.Trial{Name: name, System: system, Keys: load.Counters(keys), Workload: load.Workload{Clients: clients, Writes: 1}}
}

// medium is where both sides keep their data, and the ratios to reach there.
type medium struct {
	memory              bool
	durability          string
	latency, throughput float64
}

var (
	onMemory = medium{memory: true, durability: "volatile", latency: 10, throughput: 3}
	onDisk   = medium{durability: "page", latency: 3, throughput: 2.5}
)

func (m medium) versusEtcd(s *rig.Session) error {
	fileSystem := s.FileSystem(m.memory)
	if m.memory != (fileSystem == "tmpfs") {
		return rig.Skip(fmt.Sprintf("the data would be on %s; --dir names another place", fileSystem))
	}
	ours, err := s.Cluster(rig.Spec{Replicas: 3, Durability: m.durability})
	if err != nil {
		return err
	}
	etcd, err := startEtcd(s, m.memory)
	if err != nil {
		return err
	}
	s.Note(fmt.Sprintf("Both have three members, with their data on %s. RMWPaxos has %s durability, and its clients send INCR to the Redis port.", fileSystem, m.durability))
	s.Note(fmt.Sprintf("etcd %s gets a plain Put, its cheapest write, from its own Go client, whose callers share one connection per member.", version.Version))
	s.Note("etcd's lone client talks to the leader. Its 64 clients are measured both ways, and the better one counts.")
	leader := etcd.through(0, etcd.leader)
	lone, etcdLone := writers("1 client: RMWPaxos", ours.Through(0), 1, 1), writers("1 client: etcd", leader, 1, 1)
	many := writers("64 clients, 10,000 keys, all replicas: RMWPaxos", ours.Through(), 64, manyKeys)
	etcdMany := []*rig.Trial{
		writers("64 clients, 10,000 keys, all members: etcd", etcd.through(0, 0, 1, 2), 64, manyKeys),
		writers("64 clients, 10,000 keys, the leader: etcd", leader, 64, manyKeys),
	}
	etcdMany[1].Keys = etcdMany[0].Keys
	if err := s.Measure(lone, etcdLone, many, etcdMany[0], etcdMany[1]); err != nil {
		return err
	}
	best := slices.MaxFunc(etcdMany, func(a, b *rig.Trial) int { return cmp.Compare(a.Median(rig.Throughput), b.Median(rig.Throughput)) })
	s.Ratio("1 client, etcd's p50 over ours", rig.P50, etcdLone, lone, rig.AtLeast(m.latency))
	s.Ratio("64 clients, throughput over etcd's", rig.Throughput, many, best, rig.AtLeast(m.throughput))
	s.Ratio("64 clients, etcd's p99.9 over ours", rig.P999, best, many, rig.AtLeast(1))
	return nil
}

func largeBesideEtcd(s *rig.Session) error {
	if fileSystem := s.FileSystem(false); fileSystem == "tmpfs" {
		return rig.Skip("the data would be on tmpfs; --dir names another place")
	}
	ours, err := s.Cluster(rig.Spec{Replicas: 3, Keys: largeKeys, Durability: "page"})
	if err != nil {
		return err
	}
	etcd, err := startEtcd(s, false)
	if err != nil {
		return err
	}
	s.Duration = max(s.Duration, largeTime)
	s.Note(fmt.Sprintf("As etcd-disk, with each repeat lasting %s. etcd's clients talk to its leader.", s.Duration))
	many := writers("64 clients, 500,000 keys, all replicas: RMWPaxos", ours.Through(), 64, largeKeys)
	etcdMany := writers("64 clients, 500,000 keys, the leader: etcd", etcd.through(0, etcd.leader), 64, largeKeys)
	if err := s.Measure(many, etcdMany); err != nil {
		return err
	}
	s.Ratio("throughput over etcd's", rig.Throughput, many, etcdMany, rig.AtLeast(2))
	s.Ratio("etcd's p99.9 over ours", rig.P999, etcdMany, many, rig.AtLeast(1))
	return nil
}

func killBesideEtcd(s *rig.Session) error {
	ours, theirs := &rig.Trial{Name: "a replica is killed: RMWPaxos"}, &rig.Trial{Name: "the leader is killed: etcd"}
	s.Note("One client writes through each survivor. The repeats kill each of our replicas in turn.")
	s.Note(fmt.Sprintf("etcd has its default election timeout of 1 s. Its clients give up on a write after %s, so that they notice the new leader at once.", impatience))
	s.Expect(s.Repeats)
	for range s.Repeats {
		if err := s.KillReplica(ours); err != nil {
			return err
		}
		err := s.Scope(func() error {
			etcd, err := startEtcd(s, true)
			if err != nil {
				return err
			}
			return s.Kill(theirs, etcd.through(impatience, (etcd.leader+1)%3, (etcd.leader+2)%3), etcd.members[etcd.leader].Kill)
		})
		if err != nil {
			return err
		}
		s.Step()
	}
	s.Row(ours)
	s.Row(theirs)
	s.Figure("longest pause of a client: RMWPaxos", ours.Values(rig.PauseMillis), "ms", rig.NoTarget)
	s.Figure("longest pause of a client: etcd", theirs.Values(rig.PauseMillis), "ms", rig.NoTarget)
	s.Ratio("etcd's pause over ours", rig.Pause, theirs, ours, rig.AtLeast(50))
	return nil
}

func versusRaft(s *rig.Session) error {
	ours, err := s.Embedded(rig.Spec{})
	if err != nil {
		return err
	}
	raft, err := startRaft(s)
	if err != nil {
		return err
	}
	s.Note("Each has one member in this process and two in others. hashicorp/raft has in-memory stores, its TCP transport and batched applies.")
	lone, raftLone := writers("1 caller: RMWPaxos", ours, 1, 1), writers("1 caller: hashicorp/raft", raft, 1, 1)
	many := writers("512 callers, 10,000 keys: RMWPaxos", ours, 512, manyKeys)
	raftMany := writers("512 callers, 10,000 keys: hashicorp/raft", raft, 512, manyKeys)
	if err := s.Measure(lone, raftLone, many, raftMany); err != nil {
		return err
	}
	s.Ratio("1 caller, raft's p50 over ours", rig.P50, raftLone, lone, rig.AtLeast(3))
	s.Ratio("512 callers, throughput over raft's", rig.Throughput, many, raftMany, rig.AtLeast(5))
	return nil
}
