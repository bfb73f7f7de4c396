package rig

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
)

// Embedded starts a cluster of three whose first replica is in this process, and
// returns it as callers of the Go API see it. It dials a running cluster instead.
func (s *Session) Embedded(spec Spec) (System, error) {
	ctx, cancel := context.WithTimeout(s, startTimeout)
	defer cancel()
	open := s.embed
	if s.Running != nil {
		open = s.dial
	}
	spec.Replicas = 3
	db, system, err := open(ctx, spec)
	if err != nil {
		return system, err
	}
	if err := db.WaitReady(ctx); err != nil {
		return system, err
	}
	stats := db.Stats()
	used := fmt.Sprintf("Fabric in use: %s.", slices.Compact(slices.Sorted(maps.Values(stats.Fabrics))))
	if stats.Durability != "" {
		used += fmt.Sprintf(" Durability in effect: %s.", stats.Durability)
	}
	s.Note(strings.NewReplacer("[", "", "]", "").Replace(used))

	countPeers := system.counters
	system.counters = func(ctx context.Context) (Counters, error) {
		c, err := countPeers(ctx)
		stats := db.Stats()
		c.FastWrites, c.SlowWrites = float64(stats.FastWrites), float64(stats.SlowWrites)
		// Heartbeats aside, whatever the others received came from this process.
		c.All = Traffic{c.Sent.Datagrams + c.Received.Datagrams, c.Sent.Bytes + c.Received.Bytes}
		return c, err
	}
	system.Target, system.threads = (&callers{db: db, counters: map[*load.Keyspace][]*rmwpaxos.Counter{}}).open, 0
	return system, nil
}

func (s *Session) embed(ctx context.Context, spec Spec) (*rmwpaxos.DB, System, error) {
	c, err := s.layOut(spec)
	if err != nil {
		return nil, System{}, err
	}
	own, others := c.Replicas[0], c.Replicas[1:]
	config := c.config
	config.Name, config.Data, config.Gossip, config.Log = own.Name, own.Data, own.Gossip, slog.New(slog.DiscardHandler)
	for _, r := range others {
		config.Join, r.Join = append(config.Join, r.Gossip), []string{own.Gossip, others[0].Gossip}
	}
	db, err := rmwpaxos.Open(ctx, config)
	if err != nil {
		return nil, System{}, err
	}
	s.Defer(db.Close)
	all := c.Replicas
	s.Defer(func() error { c.Replicas = all; return nil }) // Close frees the ports of all that it lists.
	c.Replicas = others
	if err := c.found(); err != nil {
		return nil, System{}, err
	}
	return db, c.Through(), nil
}

func (s *Session) dial(ctx context.Context, spec Spec) (*rmwpaxos.DB, System, error) {
	c, err := s.running(spec)
	if err != nil {
		return nil, System{}, err
	}
	db, err := rmwpaxos.Dial(ctx, strings.Join(s.Running.Addrs, ","), rmwpaxos.DialConfig{
		Password: s.Running.Password, TLS: s.Running.TLS, KeyFile: s.KeyFile, Fabric: rmwpaxos.Fabric(s.Fabric),
	})
	if err != nil {
		return nil, System{}, err
	}
	s.Defer(db.Close)
	return db, c.Through(), nil
}

// callers share one handle per counter.
type callers struct {
	db       *rmwpaxos.DB
	mu       sync.Mutex
	counters map[*load.Keyspace][]*rmwpaxos.Counter
}

func (c *callers) open(_ int, keys *load.Keyspace) (load.Client, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key := len(c.counters[keys]); key < keys.Len(); key++ {
		c.counters[keys] = append(c.counters[keys], c.db.Counter(string(keys.AppendName(nil, key))))
	}
	return caller(c.counters[keys]), nil
}

type caller []*rmwpaxos.Counter

func (caller) Close() error { return nil }

func (c caller) Do(ops []load.Op) (err error) {
	for i := range ops {
		op := &ops[i]
		// The replica bounds each call by itself.
		if op.Write {
			op.Value, err = c[op.Key].Add(context.Background(), 1)
		} else {
			op.Value, err = c[op.Key].Read(context.Background())
		}
		switch {
		case err == nil:
		case errors.Is(err, rmwpaxos.ErrUncertain):
			op.Outcome = load.Uncertain
		case errors.Is(err, rmwpaxos.ErrUnavailable):
			op.Outcome = load.Refused
		default:
			return err
		}
	}
	return nil
}
