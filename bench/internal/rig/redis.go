package rig

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// VersusRedis compares the Redis port with the server whose protocol it speaks.
var VersusRedis = Experiment{"redis", "INCR on three replicas beside one unreplicated redis-server", versusRedis}

func versusRedis(s *Session) error {
	const keys = 10_000
	c, err := s.Cluster(Spec{Replicas: 3, Own: true})
	if err != nil {
		return err
	}
	redis, err := s.redisAlone()
	if err != nil {
		return err
	}
	var trials []*Trial
	pair := func(name string, ours System, keys int, w load.Workload) (us, them *Trial) {
		w.Writes = 1
		us = &Trial{Name: name + ": RMWPaxos", System: ours, Keys: load.Counters(keys), Workload: w}
		them = &Trial{Name: name + ": Redis", System: redis, Keys: load.Counters(keys), Workload: w}
		trials = append(trials, us, them)
		return us, them
	}
	one, pipelined := c.Through(0), load.Workload{Clients: 64, Pipeline: 32}
	lone, redisLone := pair("1 client", one, 1, load.Workload{Clients: 1})
	many, redisMany := pair("64 clients, 1 key", one, 1, load.Workload{Clients: 64})
	wide, redisWide := pair("64 clients, 10,000 keys", one, keys, load.Workload{Clients: 64})
	piped, redisPiped := pair("pipelined, 10,000 keys", one, keys, pipelined)
	hot, redisHot := pair("pipelined, 1 key", one, 1, pipelined)
	s.Note("All clients use one replica. Pipelined is 32 commands at a time on each of 64 connections.")
	if err := s.Measure(trials...); err != nil {
		return err
	}
	s.Ratio("1 client, p50 over Redis's", P50, lone, redisLone, AtMost(2.5))
	s.Ratio("64 clients, 1 key, throughput over Redis's", Throughput, many, redisMany, AtLeast(0.5))
	s.Ratio("64 clients, 10,000 keys, throughput over Redis's", Throughput, wide, redisWide, AtLeast(0.5))
	s.Ratio("pipelined, 10,000 keys, throughput over Redis's", Throughput, piped, redisPiped, AtLeast(0.25))
	s.Ratio("pipelined, 1 key, throughput over Redis's", Throughput, hot, redisHot, AtLeast(0.5))
	return nil
}

func (s *Session) redisAlone() (System, error) {
	addr, p, err := s.RedisServer()
	if err != nil {
		return System{}, err
	}
	return System{Target: load.Redis{Addrs: []string{addr}}.Open, Pids: func() []int { return []int{p.Pid()} }}.Sharing(), nil
}

// Sharing leaves half of the cores to the system's servers, as is done for ours.
func (sys System) Sharing() System {
	sys.threads = generatorThreads()
	return sys
}

// RedisServer runs redis-server without persistence, until the end of the Scope.
func (s *Session) RedisServer(flags ...string) (addr string, p *Process, err error) {
	version, err := exec.CommandContext(s, "redis-server", "--version").Output()
	if err != nil {
		return "", nil, Skip("redis-server does not run; install it, and put it on the PATH")
	}
	release, _, _ := strings.Cut(string(version), " sha=")
	s.Note(fmt.Sprintf("%s, without persistence.", strings.TrimSpace(release)))
	dir, err := s.TempDir(true)
	if err != nil {
		return "", nil, err
	}
	addrs, err := FreeAddrs(1)
	if err != nil {
		return "", nil, err
	}
	host, port, _ := net.SplitHostPort(addrs[0])
	if p, err = s.Spawn(dir, "redis-server", append([]string{"--bind", host, "--port", port, "--save", "", "--appendonly", "no"}, flags...)...); err != nil {
		return "", nil, err
	}
	return addrs[0], p, p.Await(s, func(ctx context.Context) error {
		conn, err := admin.Endpoint{Addrs: addrs}.Connect(ctx)
		if err == nil {
			conn.Close()
		}
		return err
	})
}
