package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
	"github.com/rmwpaxos/rmwpaxos/test/failover/libraries"
)

const (
	patience = time.Minute
	// callPause is the time between a counter's calls, and so the resolution of the figures.
	callPause = 10 * time.Millisecond
	// restTime lets clients learn of a replica that has returned.
	restTime = 1500 * time.Millisecond
)

const method = "Each library increments three keys, one in each third of the hash slots. " +
	"A figure is the time from the fault until, on every key, a call that began after it has succeeded."

type fault struct {
	name   string
	signal syscall.Signal
}

var faults = []fault{{"kill", syscall.SIGKILL}, {"freeze", syscall.SIGSTOP}}

// times has the milliseconds of each repeat, for each library.
type times [][]float64

func gather(s *rig.Session, target libraries.Target) (*libraries.Crowd, error) {
	if err := libraries.Install(s); err != nil {
		return nil, err
	}
	crowd, err := libraries.Gather(s, target, false, callPause)
	if err != nil {
		return nil, err
	}
	s.Defer(func() error { crowd.Close(); return nil })
	return crowd, new(times).measure(s, crowd)
}

func (t *times) measure(s *rig.Session, crowd *libraries.Crowd) error {
	ctx, cancel := context.WithTimeout(s, patience)
	defer cancel()
	took, err := crowd.Recover(ctx)
	for i, d := range took {
		if i == len(*t) {
			*t = append(*t, nil)
		}
		(*t)[i] = append((*t)[i], d.Seconds()*1000)
	}
	return err
}

func ask(ctx context.Context, addr, command string, args ...string) (resp.Reply, error) {
	conn, err := admin.Endpoint{Addrs: []string{addr}}.Connect(ctx)
	if err != nil {
		return resp.Reply{}, err
	}
	defer conn.Close()
	return conn.Do(ctx, command, args...)
}

func recovery(s *rig.Session, sentinel bool) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Own: true, Flags: []string{fmt.Sprint("--redis-cluster=", !sentinel)}})
	if err != nil {
		return err
	}
	crowd, err := gather(s, libraries.Target{Sentinel: sentinel, Addrs: c.Addrs()})
	if err != nil {
		return err
	}
	s.Note(method)
	for _, f := range faults {
		var measured times
		for repeat := range s.Repeats {
			if err := s.Sleep(restTime); err != nil {
				return err
			}
			victim := c.Replicas[repeat%len(c.Replicas)]
			if sentinel {
				if victim, err = master(s, c); err != nil {
					return err
				}
			}
			if err := errors.Join(victim.Signal(f.signal), measured.measure(s, crowd), victim.Restart(s)); err != nil {
				return err
			}
		}
		for i, library := range libraries.All() {
			goal := time.Second
			if f.signal == syscall.SIGSTOP {
				goal = library.Timeout + 2*time.Second
			}
			s.Figure(library.Name+" after a "+f.name, measured[i], "ms", rig.AtMost(goal.Seconds()*1000))
		}
	}
	return nil
}

func master(s *rig.Session, c *rig.Cluster) (*localcluster.Replica, error) {
	reply, err := ask(s, c.Replicas[0].Addr, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
	if err != nil {
		return nil, err
	}
	addr := net.JoinHostPort(string(reply.Elements[0].Bytes), string(reply.Elements[1].Bytes))
	return c.Replicas[slices.Index(c.Addrs(), addr)], nil
}
