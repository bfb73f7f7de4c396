package main

import (
	"context"
	"encoding/gob"
	"errors"
	"io"
	"maps"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

const raftTimeout = 10 * time.Second

// counters is the state machine. A command is the name of a key to increment.
type counters struct {
	mu     sync.Mutex
	counts counts
}

type counts map[string]int64

func (c *counters) Apply(entry *raft.Log) any {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts[string(entry.Data)]++
	return c.counts[string(entry.Data)]
}

func (c *counters) read(key []byte) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.counts[string(key)]
}

func (c *counters) Snapshot() (raft.FSMSnapshot, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.counts), nil
}

func (c *counters) Restore(snapshot io.ReadCloser) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.counts)
	return gob.NewDecoder(snapshot).Decode(&c.counts)
}

func (c counts) Persist(sink raft.SnapshotSink) error {
	return errors.Join(gob.NewEncoder(sink).Encode(c), sink.Close())
}

func (counts) Release() {}

type raftMember struct {
	*raft.Raft
	state *counters
}

func newRaftMember(addr string) (raftMember, error) {
	config := raft.DefaultConfig()
	config.LocalID, config.LogOutput, config.LogLevel = raft.ServerID(addr), io.Discard, "off"
	// These let all waiting callers share one append.
	config.BatchApplyCh, config.MaxAppendEntries = true, 1024
	transport, err := raft.NewTCPTransport(addr, nil, 3, raftTimeout, io.Discard)
	if err != nil {
		return raftMember{}, err
	}
	m, store := raftMember{state: &counters{counts: counts{}}}, raft.NewInmemStore()
	m.Raft, err = raft.NewRaft(config, m.state, store, store, raft.NewInmemSnapshotStore(), transport)
	return m, err
}

// follow serves until the process is killed.
func follow(addr string) error {
	if _, err := newRaftMember(addr); err != nil {
		return err
	}
	select {}
}

// startRaft founds a cluster of one in this process, so that the leader is here, and adds two followers.
func startRaft(s *rig.Session) (rig.System, error) {
	dir, err := s.TempDir(true)
	if err != nil {
		return rig.System{}, err
	}
	addrs, err := rig.FreeAddrs(3)
	if err != nil {
		return rig.System{}, err
	}
	leader, err := newRaftMember(addrs[0])
	if err != nil {
		return rig.System{}, err
	}
	s.Defer(func() error { return leader.Shutdown().Error() })
	founder := raft.Server{ID: raft.ServerID(addrs[0]), Address: raft.ServerAddress(addrs[0])}
	if err := leader.BootstrapCluster(raft.Configuration{Servers: []raft.Server{founder}}).Error(); err != nil {
		return rig.System{}, err
	}
	var followers []*rig.Process
	for _, addr := range addrs[1:] {
		follower, err := spawnRole(s, dir, followerRole, addr)
		if err != nil {
			return rig.System{}, err
		}
		followers = append(followers, follower)
		err = follower.Await(s, func(ctx context.Context) error {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
			if err != nil {
				return err
			}
			return errors.Join(conn.Close(), leader.AddVoter(raft.ServerID(addr), raft.ServerAddress(addr), 0, raftTimeout).Error())
		})
		if err != nil {
			return rig.System{}, err
		}
	}
	return rig.System{Pids: pidsOf(followers), Target: func(_ int, keys *load.Keyspace) (load.Client, error) {
		return raftCaller{leader, keys}, nil
	}}, nil
}

type raftCaller struct {
	leader raftMember
	keys   *load.Keyspace
}

func (raftCaller) Close() error { return nil }

func (c raftCaller) Do(ops []load.Op) error {
	for i := range ops {
		// The log keeps the command, so each needs memory of its own.
		key := c.keys.AppendName(make([]byte, 0, 24), ops[i].Key)
		if !ops[i].Write {
			// Only the final check reads, when nothing else is under way.
			ops[i].Value = c.leader.state.read(key)
			continue
		}
		applied := c.leader.Apply(key, 0)
		if err := applied.Error(); err != nil {
			return err
		}
		ops[i].Value = applied.Response().(int64)
	}
	return nil
}
