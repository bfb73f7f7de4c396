package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/test/failover/libraries"
)

// sentinelSettings are those of the example in Redis's guide to Sentinel.
const sentinelSettings = `sentinel monitor mymaster %s %s 2
sentinel down-after-milliseconds mymaster 5000
sentinel failover-timeout mymaster 60000
sentinel parallel-syncs mymaster 1
`

func redisRecovery(s *rig.Session) error {
	version, err := exec.CommandContext(s, "redis-server", "--version").Output()
	if err != nil {
		return rig.Skip("redis-server does not run; install it, and put it on the PATH")
	}
	release, _, _ := strings.Cut(string(version), " sha=")
	s.Note(release + ": a master, two replicas and three Sentinels, with down-after-milliseconds 5000 (the default is 30000). The fault spares the Sentinels.")
	s.Note(method)
	for _, f := range faults {
		var measured times
		for range s.Repeats {
			if err := s.Scope(func() error { return failRedis(s, f, &measured) }); err != nil {
				return err
			}
		}
		for i, library := range libraries.All() {
			s.Figure(library.Name+" after a "+f.name, measured[i], "ms", rig.NoTarget)
		}
	}
	return nil
}

func failRedis(s *rig.Session, f fault, measured *times) error {
	addrs, err := rig.FreeAddrs(6)
	if err != nil {
		return err
	}
	servers, sentinels := addrs[:3], addrs[3:]
	host, port, _ := net.SplitHostPort(servers[0])
	master, err := startRedis(s, servers[0], "repl-diskless-sync-delay 0\n")
	if err != nil {
		return err
	}
	for _, addr := range servers[1:] {
		if _, err := startRedis(s, addr, fmt.Sprintf("replicaof %s %s\nrepl-diskless-sync-delay 0\n", host, port)); err != nil {
			return err
		}
	}
	if err := master.Await(s, infoHas(servers[0], "connected_slaves:2")); err != nil {
		return err
	}
	for _, addr := range sentinels {
		if _, err := startRedis(s, addr, fmt.Sprintf(sentinelSettings, host, port), "--sentinel"); err != nil {
			return err
		}
	}
	for _, addr := range sentinels {
		if err := master.Await(s, infoHas(addr, "slaves=2,sentinels=3")); err != nil {
			return err
		}
	}
	crowd, err := gather(s, libraries.Target{Sentinel: true, Addrs: sentinels})
	if err != nil {
		return err
	}
	return errors.Join(syscall.Kill(master.Pid(), f.signal), measured.measure(s, crowd))
}

func startRedis(s *rig.Session, addr, settings string, flags ...string) (*rig.Process, error) {
	dir, err := s.TempDir(true)
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(addr)
	path := filepath.Join(dir, "redis.conf")
	if err := os.WriteFile(path, fmt.Appendf(nil, "bind %s\nport %s\n%s", host, port, settings), 0o600); err != nil {
		return nil, err
	}
	p, err := s.Spawn(dir, "redis-server", append([]string{path}, flags...)...)
	if err != nil {
		return nil, err
	}
	return p, p.Await(s, infoHas(addr, "redis_version"))
}

func infoHas(addr, text string) func(context.Context) error {
	return func(ctx context.Context) error {
		reply, err := ask(ctx, addr, "INFO")
		if err == nil && !strings.Contains(string(reply.Bytes), text) {
			return fmt.Errorf("the INFO of %s lacks %s", addr, text)
		}
		return err
	}
}
