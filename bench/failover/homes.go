package main

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

const writers, manyKeys = 64, 10_000

func homes(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Own: true, Flags: []string{"--redis-cluster"}})
	if err != nil {
		return err
	}
	// Each writer has a client of its own, as separate programs would.
	through := func(connect func(n int) redis.UniversalClient) rig.System {
		system := c.Through()
		system.Target = func(n int, keys *load.Keyspace) (load.Client, error) { return counters{connect(n), s, keys}, nil }
		return system
	}
	plain := func(replicas int) rig.System {
		return through(func(n int) redis.UniversalClient {
			return redis.NewClient(&redis.Options{Addr: c.Addrs()[n%replicas], MaxRetries: -1})
		})
	}
	cluster := through(func(int) redis.UniversalClient {
		return redis.NewClusterClient(&redis.ClusterOptions{Addrs: c.Addrs(), MaxRedirects: -1})
	})
	// The library's Cluster client takes more CPU than its plain one, which shows where the load shares cores with the servers.
	pinned := through(func(int) redis.UniversalClient {
		return redis.NewClusterClient(&redis.ClusterOptions{MaxRedirects: -1, ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) {
			return []redis.ClusterSlot{{End: directory.Slots - 1, Nodes: []redis.ClusterNode{{Addr: c.Addrs()[0]}}}}, nil
		}})
	})
	trial := func(name string, system rig.System, keys int) *rig.Trial {
		return &rig.Trial{Name: name, System: system, Keys: load.Counters(keys), Workload: load.Workload{Clients: writers, Writes: 1}}
	}
	one, hot, spread := trial("1 key, one replica", plain(1), 1), trial("1 key, Cluster client", cluster, 1), trial("1 key, all replicas", plain(3), 1)
	held := trial("1 key, Cluster client held to one replica", pinned, 1)
	wide, wideSpread := trial("10,000 keys, Cluster client", cluster, manyKeys), trial("10,000 keys, all replicas", plain(3), manyKeys)
	s.Note("All 64 writers use go-redis. Those on one or all replicas are plain clients.")
	if err := s.Measure(one, hot, held, spread, wide, wideSpread); err != nil {
		return err
	}
	s.Figure("fast writes on 10,000 keys, Cluster client", wide.Values(rig.OneRoundTrip), "%", rig.AtLeast(99))
	s.Figure("fast writes on 10,000 keys, all replicas", wideSpread.Values(rig.OneRoundTrip), "%", rig.NoTarget)
	s.Ratio("1 key, Cluster client over the same held to one replica", rig.Throughput, hot, held, rig.AtLeast(0.95))
	s.Ratio("1 key, Cluster client over a plain one on one replica", rig.Throughput, hot, one, rig.AtLeast(0.95))
	s.Ratio("1 key, all replicas over one replica", rig.Throughput, spread, one, rig.NoTarget)
	return nil
}

// counters is a load.Client.
type counters struct {
	redis.UniversalClient
	ctx  context.Context
	keys *load.Keyspace
}

func (c counters) Do(ops []load.Op) (err error) {
	for i := range ops {
		op := &ops[i]
		if key := string(c.keys.AppendName(nil, op.Key)); op.Write {
			op.Value, err = c.Incr(c.ctx, key).Result()
		} else {
			op.Value, err = c.Get(c.ctx, key).Int64()
		}
		if err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
	}
	return nil
}
