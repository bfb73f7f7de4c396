package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

// The datagrams of the bare server are about as long as a counter's vote and its answer.
const voteSize, answerSize = 120, 70

// loneOnThePort compares one client of the Redis port with the floor, and with etcd.
func loneOnThePort(s *rig.Session) error {
	if runtime.GOOS != "linux" {
		return rig.Skip("the bare server needs Linux")
	}
	ours, etcd, err := besideEtcd(s)
	if err != nil {
		return err
	}
	s.Note("The bare server is one epoll loop that stores nothing, and answers after one exchange of datagrams with one other process. Its fastest way of waiting counts.")
	lone, etcdLone := writers("1 client: RMWPaxos", ours, 1, 1), writers("1 client: etcd", etcd.through(0, etcd.leader), 1, 1)
	var floors []*rig.Trial
	for _, mode := range baseline.Modes {
		bare, err := startBare(s, mode)
		if err != nil {
			return err
		}
		floors = append(floors, writers("1 client: the bare server, "+mode.Name, bare, 1, 1))
	}
	if err := s.Measure(slices.Concat(floors, []*rig.Trial{lone, etcdLone})...); err != nil {
		return err
	}
	floor := slices.MinFunc(floors, func(a, b *rig.Trial) int { return cmp.Compare(a.Median(rig.P50), b.Median(rig.P50)) })
	s.Ratio("p50 over the bare server's", rig.P50, lone, floor, rig.AtMost(1.25))
	s.Ratio("etcd's p50 over ours", rig.P50, etcdLone, lone, rig.AtLeast(12))
	s.Ratio("etcd's p50 over the bare server's", rig.P50, etcdLone, floor, rig.NoTarget)
	return nil
}

// manyOnThePort compares 64 clients of one replica with unreplicated Redis, and with etcd.
func manyOnThePort(s *rig.Session) error {
	ours, etcd, err := besideEtcd(s)
	if err != nil {
		return err
	}
	addr, server, err := s.RedisServer()
	if err != nil {
		return err
	}
	redis := rig.System{Target: load.Redis{Addrs: []string{addr}}.Open, Pids: pidsOf([]*rig.Process{server})}.Sharing()
	s.Note("There are 64 clients and 10,000 keys. Pipelined is 32 commands at a time on each connection.")
	many := func(name string, system rig.System, pipeline int) *rig.Trial {
		t := writers(name, system, 64, manyKeys)
		t.Workload.Pipeline = pipeline
		return t
	}
	redisPlain, plain, etcdPlain := many("plain: Redis", redis, 1), many("plain: RMWPaxos", ours, 1), many("plain: etcd", etcd.through(0, etcd.leader), 1)
	piped, redisPiped := many("pipelined: RMWPaxos", ours, 32), many("pipelined: Redis", redis, 32)
	if err := s.Measure(redisPlain, plain, etcdPlain, piped, redisPiped); err != nil {
		return err
	}
	s.Ratio("throughput over Redis's", rig.Throughput, plain, redisPlain, rig.AtLeast(0.7))
	s.Ratio("throughput over etcd's", rig.Throughput, plain, etcdPlain, rig.AtLeast(5.5))
	s.Ratio("pipelined, throughput over Redis's", rig.Throughput, piped, redisPiped, rig.AtLeast(0.4))
	return nil
}

func besideEtcd(s *rig.Session) (ours rig.System, etcd *etcdCluster, err error) {
	if fileSystem := s.FileSystem(true); fileSystem != "tmpfs" {
		return ours, nil, rig.Skip(fmt.Sprintf("the data would be on %s; --dir names another place", fileSystem))
	}
	cluster, err := s.Cluster(rig.Spec{Replicas: 3, Own: true})
	if err != nil {
		return ours, nil, err
	}
	s.Note("RMWPaxos and etcd have three members each, with their data on tmpfs. Clients send INCR to one replica, or Put to etcd's leader.")
	etcd, err = startEtcd(s, true)
	return cluster.Through(0), etcd, err
}

func startBare(s *rig.Session, mode baseline.Mode) (rig.System, error) {
	dir, err := s.TempDir(true)
	if err != nil {
		return rig.System{}, err
	}
	addrs, err := rig.FreeAddrs(1)
	if err != nil {
		return rig.System{}, err
	}
	server, err := spawnRole(s, dir, bareRole, addrs[0], mode.Name)
	if err != nil {
		return rig.System{}, err
	}
	system := rig.System{Target: load.Redis{Addrs: addrs}.Open, Stateless: true}.Sharing()
	return system, server.Await(s, func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addrs[0])
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// serveBare is the bare server's process. Its echo ends with it.
func serveBare(addr, modeName string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	at, err := netip.ParseAddrPort(addr)
	if err != nil {
		return err
	}
	mode := slices.IndexFunc(baseline.Modes, func(m baseline.Mode) bool { return m.Name == modeName })
	if mode < 0 {
		return fmt.Errorf("there is no way of waiting named %q", modeName)
	}
	here := &baseline.Processes{Command: []string{self, echoRole}, Place: baseline.Place{IP: at.Addr()}}
	defer func() { _ = here.Close() }()
	exchange, err := baseline.Start(baseline.Plan{Own: here.Place, Hosts: []baseline.Host{here}, Needed: 1, RequestSize: voteSize, ReplySize: answerSize})
	if err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
	if err != nil {
		return err
	}
	return exchange.Serve(listener, baseline.Modes[mode])
}
