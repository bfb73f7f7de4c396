package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// writePause lets a watcher settle down before the next write.
const writePause = time.Millisecond

// side is one way to do the work of a comparison, and the figure of each round so far.
type side struct {
	name   string
	round  func(d time.Duration) (float64, error)
	rounds []float64
}

// inTurn runs each side for each repeat, after a warm-up, and reports their figures.
func inTurn(s *rig.Session, unit string, sides ...*side) error {
	s.Expect(len(sides) * s.Repeats)
	for range s.Repeats {
		for _, side := range sides {
			figure, err := side.round(s.Duration / 4)
			if err == nil {
				figure, err = side.round(s.Duration)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", side.name, err)
			}
			side.rounds = append(side.rounds, figure)
			s.Step()
		}
	}
	for _, side := range sides {
		s.Figure(side.name, side.rounds, unit, rig.NoTarget)
	}
	return nil
}

// startBoth starts three members of each, in memory.
func startBoth(s *rig.Session) (*rig.Cluster, *etcdCluster, error) {
	if fileSystem := s.FileSystem(true); fileSystem != "tmpfs" {
		return nil, nil, rig.Skip(fmt.Sprintf("the data would be on %s; --dir names another place", fileSystem))
	}
	ours, err := s.Cluster(rig.Spec{Replicas: 3, MaxValue: 1024})
	if err != nil {
		return nil, nil, err
	}
	etcd, err := startEtcd(s, true)
	return ours, etcd, err
}

func connect(s *rig.Session, addr string) (*admin.Conn, error) {
	conn, err := admin.Endpoint{Addrs: []string{addr}}.Connect(s)
	if err == nil {
		s.Defer(func() error { conn.Close(); return nil })
	}
	return conn, err
}

func dial(s *rig.Session, addr string) (*rmwpaxos.DB, error) {
	db, err := rmwpaxos.Dial(s, addr, rmwpaxos.DialConfig{})
	if err == nil {
		s.Defer(db.Close)
	}
	return db, err
}

type arrival struct {
	value string
	at    time.Time
}

// delivery times one write after the other, from its start until the watcher has it.
func delivery(s *rig.Session, name string, write func(value string) error, watch func(ctx context.Context, got func(value []byte)) error) *side {
	watching, stop := context.WithCancelCause(s)
	s.Defer(func() error { stop(nil); return nil })
	arrivals, count := make(chan arrival, 2), 0
	go func() { stop(watch(watching, func(value []byte) { arrivals <- arrival{string(value), time.Now()} })) }()
	return &side{name: name, round: func(d time.Duration) (float64, error) {
		var micros []float64
		for end := time.Now().Add(d); len(micros) == 0 || time.Now().Before(end); {
			time.Sleep(writePause)
			count++
			value, start := strconv.Itoa(count), time.Now()
			if err := write(value); err != nil {
				return 0, err
			}
			var got arrival
			for got.value != value {
				select {
				case got = <-arrivals:
				case <-watching.Done():
					return 0, context.Cause(watching)
				}
			}
			micros = append(micros, float64(got.at.Sub(start))/float64(time.Microsecond))
		}
		slices.Sort(micros)
		return micros[len(micros)/2], nil
	}}
}

func deliveryByRedis(s *rig.Session, addrs []string) (*side, error) {
	writer, err := connect(s, addrs[0])
	if err != nil {
		return nil, err
	}
	watcher, err := connect(s, addrs[1])
	if err != nil {
		return nil, err
	}
	return delivery(s, "p50: SET, and RMW.WAIT at another replica", func(value string) error {
		_, err := writer.Await(s, "SET", "waited", value)
		return err
	}, func(ctx context.Context, got func([]byte)) error {
		for token := int64(0); ; {
			reply, err := watcher.Await(ctx, "RMW.WAIT", "waited", strconv.FormatInt(token, 10), "86400000")
			if err != nil {
				return err
			}
			token = reply.Elements[0].Int
			got(reply.Elements[1].Bytes)
		}
	}), nil
}

func deliveryByDial(s *rig.Session, addrs []string) (*side, error) {
	writer, err := dial(s, addrs[0])
	if err != nil {
		return nil, err
	}
	watcher, err := dial(s, addrs[1])
	if err != nil {
		return nil, err
	}
	return delivery(s, "p50: Write, and Watch in another Dial client", func(value string) error {
		return writer.Write(s, "watched", []byte(value))
	}, func(ctx context.Context, got func([]byte)) error {
		for change, err := range watcher.Watch(ctx, "watched") {
			if err != nil {
				return err
			}
			got(change.Value)
		}
		return nil
	}), nil
}

func watchBesideEtcd(s *rig.Session) error {
	ours, etcd, err := startBoth(s)
	if err != nil {
		return err
	}
	s.Note(fmt.Sprintf("Both have three members on tmpfs. Each write starts %v after the last has arrived. etcd's goes to its leader, and its watcher is at a follower.", writePause))
	byRedis, err := deliveryByRedis(s, ours.Addrs())
	if err != nil {
		return err
	}
	byDial, err := deliveryByDial(s, ours.Addrs())
	if err != nil {
		return err
	}
	theirs := delivery(s, "p50: etcd", func(value string) error {
		_, err := etcd.clients[etcd.leader].Put(s, "watched", value)
		return err
	}, func(ctx context.Context, got func([]byte)) error {
		for response := range etcd.clients[(etcd.leader+1)%3].Watch(ctx, "watched", clientv3.WithRev(1)) {
			if err := response.Err(); err != nil {
				return err
			}
			for _, event := range response.Events {
				got(event.Kv.Value)
			}
		}
		return nil
	})
	if err := inTurn(s, "µs", byRedis, byDial, theirs); err != nil {
		return err
	}
	s.Figure("etcd's p50 over that of RMW.WAIT", report.Ratios(theirs.rounds, byRedis.rounds), "×", rig.AtLeast(3))
	s.Figure("etcd's p50 over that of Watch", report.Ratios(theirs.rounds, byDial.rounds), "×", rig.AtLeast(3))
	return nil
}
