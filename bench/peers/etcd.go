package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

// impatience is a client's timeout while the leader is killed. A write that was
// forwarded to the dead leader would otherwise hang for 7 s.
const impatience = 50 * time.Millisecond

type etcdCluster struct {
	members []*rig.Process
	clients []*clientv3.Client
	leader  int
}

func startEtcd(s *rig.Session, memory bool) (*etcdCluster, error) {
	const size = 3
	dir, err := s.TempDir(memory)
	if err != nil {
		return nil, err
	}
	addrs, err := rig.FreeAddrs(2 * size)
	if err != nil {
		return nil, err
	}
	var founders []string
	for i, addr := range addrs[size:] {
		founders = append(founders, fmt.Sprintf("m%d=http://%s", i, addr))
	}
	c := &etcdCluster{}
	for i := range size {
		clientURL, peerURL := "http://"+addrs[i], "http://"+addrs[size+i]
		member, err := spawnRole(s, dir, etcdRole, "--name", fmt.Sprint("m", i), "--log-level", "error",
			"--listen-client-urls", clientURL, "--advertise-client-urls", clientURL,
			// This leaves the client port to gRPC alone, as etcd advises for production.
			"--listen-client-http-urls", "http://127.0.0.1:0",
			"--listen-peer-urls", peerURL, "--initial-advertise-peer-urls", peerURL, "--initial-cluster", strings.Join(founders, ","))
		if err != nil {
			return nil, err
		}
		c.members = append(c.members, member)
	}
	for i, member := range c.members {
		client, err := clientv3.New(clientv3.Config{Endpoints: addrs[i : i+1], Logger: zap.NewNop()})
		if err != nil {
			return nil, err
		}
		s.Defer(client.Close)
		c.clients = append(c.clients, client)
		err = member.Await(s, func(ctx context.Context) error {
			status, err := client.Status(ctx, addrs[i])
			if err != nil {
				return err
			}
			if status.Leader == 0 {
				return errors.New("there is no leader")
			}
			if status.Leader == status.Header.MemberId {
				c.leader = i
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return c, nil
}

// through spreads callers over members. Without a timeout, a failed write ends the run.
func (c *etcdCluster) through(timeout time.Duration, members ...int) rig.System {
	return rig.System{Pids: pidsOf(c.members), Target: func(n int, keys *load.Keyspace) (load.Client, error) {
		return etcdCaller{c.clients[members[n%len(members)]], keys, timeout}, nil
	}}
}

// etcdCaller counts with a key's version, which rises by one with each Put.
type etcdCaller struct {
	client  *clientv3.Client
	keys    *load.Keyspace
	timeout time.Duration
}

func (etcdCaller) Close() error { return nil }

func (c etcdCaller) Do(ops []load.Op) error {
	if len(ops) == 1 {
		return c.do(&ops[0], c.timeout)
	}
	// Only filling and checking send batches.
	errs := make([]error, len(ops))
	var calls sync.WaitGroup
	for i := range ops {
		calls.Go(func() { errs[i] = c.do(&ops[i], 0) })
	}
	calls.Wait()
	return errors.Join(errs...)
}

func (c etcdCaller) do(op *load.Op, timeout time.Duration) error {
	// A member bounds each request by itself.
	ctx, key := context.Background(), string(c.keys.AppendName(make([]byte, 0, 32), op.Key))
	if !op.Write {
		reply, err := c.client.Get(ctx, key)
		if err == nil && len(reply.Kvs) > 0 {
			op.Value = reply.Kvs[0].Version
		}
		return err
	}
	if timeout == 0 {
		_, err := c.client.Put(ctx, key, "1")
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if _, err := c.client.Put(ctx, key, "1"); err != nil {
		op.Outcome = load.Uncertain
	}
	return nil
}
