package main

import (
	"context"
	"errors"
	"net"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

func versusReplicatedRedis(s *rig.Session) error {
	ours, err := s.Cluster(rig.Spec{Replicas: 3, Own: true})
	if err != nil {
		return err
	}
	redis, err := startReplicatedRedis(s)
	if err != nil {
		return err
	}
	s.Note("Each INCR goes to the primary together with WAIT 1 0, so that two of three servers have it, as with ours. Our clients use one replica.")
	s.Note("WAIT does not make Redis linearizable: a failover can still lose the write.")
	lone, redisLone := writers("1 client: RMWPaxos", ours.Through(0), 1, 1), writers("1 client: Redis with WAIT", redis, 1, 1)
	many := writers("64 clients, 10,000 keys: RMWPaxos", ours.Through(0), 64, manyKeys)
	redisMany := writers("64 clients, 10,000 keys: Redis with WAIT", redis, 64, manyKeys)
	if err := s.Measure(lone, redisLone, many, redisMany); err != nil {
		return err
	}
	s.Ratio("1 client, Redis's p50 over ours", rig.P50, redisLone, lone, rig.NoTarget)
	s.Ratio("64 clients, throughput over Redis's", rig.Throughput, many, redisMany, rig.NoTarget)
	return nil
}

func startReplicatedRedis(s *rig.Session) (rig.System, error) {
	// By default the first copy for a replica would start after 5 s.
	addr, primary, err := s.RedisServer("--repl-diskless-sync-delay", "0")
	if err != nil {
		return rig.System{}, err
	}
	host, port, _ := net.SplitHostPort(addr)
	servers := []*rig.Process{primary}
	for range 2 {
		_, replica, err := s.RedisServer("--replicaof", host, port)
		if err != nil {
			return rig.System{}, err
		}
		servers = append(servers, replica)
	}
	system := rig.System{Target: load.Redis{Addrs: []string{addr}}.Waiting(1), Pids: pidsOf(servers)}.Sharing()
	return system, primary.Await(s, func(ctx context.Context) error {
		conn, err := admin.Endpoint{Addrs: []string{addr}}.Connect(ctx)
		if err != nil {
			return err
		}
		defer conn.Close()
		if _, err := conn.Do(ctx, "SET", "ready", "1"); err != nil {
			return err
		}
		if reply, err := conn.Do(ctx, "WAIT", "2", "500"); err != nil || reply.Int != 2 {
			return errors.Join(errors.New("the replicas do not follow"), err)
		}
		return nil
	})
}
