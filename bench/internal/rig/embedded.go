package rig

import (
	"cmp"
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

// The kinds of System.Caller.
const (
	EmbeddedCaller = "embedded voter"
	DialCaller     = "Dial client"
)

// Embedded starts a cluster, of three by default, whose first replica is in this process, and returns it as
// callers of the Go API see it. With Spec.Dial, or a running cluster, this process has a Dial client instead.
func (s *Session) Embedded(spec Spec) (System, error) {
	ctx, cancel := context.WithTimeout(s, startTimeout)
	defer cancel()
	open, kind, opening := s.embed, EmbeddedCaller, "The caller is an embedded voter"
	if s.Running != nil || spec.Dial {
		open, kind, opening = s.dial, DialCaller, "The caller is a Dial client"
	}
	spec.Replicas = cmp.Or(spec.Replicas, 3)
	db, c, err := open(ctx, spec)
	if err != nil {
		return System{}, err
	}
	if err := db.WaitReady(ctx); err != nil {
		return System{}, err
	}
	system := c.Through()
	system.Caller, system.Voters, system.db = kind, c.voters, db
	if opening += ", in a cluster of " + votersText(c.voters); len(spec.Hosts) > 0 && s.Running == nil {
		opening += fmt.Sprintf(" with a cluster key: %d here, and one on each other host", c.voters-len(spec.Hosts))
		system.Pids = nil // The CPU time of some replicas would pass for that of all.
	}
	s.Note(opening + ".")
	s.noteWhatIsInUse(db.Stats())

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

func (s *Session) noteWhatIsInUse(stats rmwpaxos.Stats) {
	var used []string
	if len(stats.Fabrics) > 0 {
		used = append(used, fmt.Sprintf("Fabric in use: %s.", slices.Compact(slices.Sorted(maps.Values(stats.Fabrics)))))
	}
	if stats.Durability != "" {
		used = append(used, fmt.Sprintf("Durability in effect: %s.", stats.Durability))
	}
	if len(used) > 0 {
		s.Note(strings.NewReplacer("[", "", "]", "").Replace(strings.Join(used, " ")))
	}
}

func (s *Session) rdma() rmwpaxos.RDMA {
	o := s.RDMA
	return rmwpaxos.RDMA{Device: o.Device, Port: o.Port, GIDIndex: o.GIDIndex, Partition: o.Partition, ServiceLevel: o.ServiceLevel, TrafficClass: o.TrafficClass}
}

func (s *Session) embed(ctx context.Context, spec Spec) (*rmwpaxos.DB, *Cluster, error) {
	c, err := s.layOut(spec)
	if err != nil {
		return nil, nil, err
	}
	own, others := c.Replicas[0], c.Replicas[1:]
	config := c.config
	config.Name, config.Data, config.Gossip, config.Join, config.Log = own.Name, own.Data, own.Gossip, own.Join, slog.New(slog.DiscardHandler)
	for _, r := range others {
		config.Join, r.Join = append(config.Join, r.Gossip), []string{own.Gossip, others[0].Gossip}
	}
	db, err := rmwpaxos.Open(ctx, config)
	if err != nil {
		return nil, nil, err
	}
	s.Defer(db.Close)
	c.runOnly(others)
	return db, c, c.found()
}

func (s *Session) dial(ctx context.Context, spec Spec) (*rmwpaxos.DB, *Cluster, error) {
	c, err := s.open(spec)
	if err != nil {
		return nil, nil, err
	}
	all, keyFile := c.endpoint(), c.config.KeyFile
	if s.Running != nil {
		keyFile = s.KeyFile
	} else if status, err := all.Status(ctx); err == nil {
		s.Note(fmt.Sprintf("Durability in effect: %s.", status.Durability))
	}
	db, err := rmwpaxos.Dial(ctx, strings.Join(all.Addrs, ","), rmwpaxos.DialConfig{
		Password: all.Password, TLS: all.TLS, KeyFile: keyFile, Fabric: rmwpaxos.Fabric(s.Fabric), RDMA: s.rdma(),
	})
	if err != nil {
		return nil, nil, err
	}
	s.Defer(db.Close)
	return db, c, nil
}

// callers share one handle per counter.
type callers struct {
	db       *rmwpaxos.DB
	mu       sync.Mutex
	counters map[*load.Keyspace][]*rmwpaxos.Counter
}

func (c *callers) open(_ int, keys *load.Keyspace) (load.Client, error) {
	if keys.ValueSize() > 0 {
		return newValueCaller(c.db, keys), nil
	}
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
		if op.Outcome, err = outcomeOf(err); err != nil {
			return err
		}
	}
	return nil
}

func outcomeOf(err error) (load.Outcome, error) {
	switch {
	case errors.Is(err, rmwpaxos.ErrUncertain):
		return load.Uncertain, nil
	case errors.Is(err, rmwpaxos.ErrUnavailable):
		return load.Refused, nil
	}
	return load.Done, err
}

// valueCaller reads and writes plain values.
type valueCaller struct {
	db    *rmwpaxos.DB
	keys  *load.Keyspace
	names map[int]string
	value []byte
}

func newValueCaller(db *rmwpaxos.DB, keys *load.Keyspace) *valueCaller {
	return &valueCaller{db: db, keys: keys, names: map[int]string{}}
}

func (*valueCaller) Close() error { return nil }

func (c *valueCaller) Do(ops []load.Op) (err error) {
	for i := range ops {
		op := &ops[i]
		if c.names[op.Key] == "" {
			c.names[op.Key] = string(c.keys.AppendName(nil, op.Key))
		}
		if op.Write {
			c.value = c.keys.AppendValue(c.value[:0], op.Value)
			err = c.db.Write(context.Background(), c.names[op.Key], c.value)
		} else if c.value, err = c.db.Read(context.Background(), c.names[op.Key]); err == nil {
			op.Value, err = c.keys.StampOf(c.value)
		}
		if op.Outcome, err = outcomeOf(err); err != nil {
			return err
		}
	}
	return nil
}
