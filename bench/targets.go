package bench

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func kill(s *rig.Session) error {
	t := &rig.Trial{Name: "one writer on each survivor"}
	if err := repeat(s, func() error { return s.KillReplica(t) }); err != nil {
		return err
	}
	s.Note("The repeats kill each replica in turn. bench/peers sets this pause beside etcd's.")
	s.Row(t)
	s.Figure("longest pause of a client", t.Values(rig.PauseMillis), "ms", rig.NoTarget)
	return nil
}

func contention(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: manyKeys + 2})
	if err != nil {
		return err
	}
	w := load.Workload{Clients: 64, Writes: 1}
	one := &rig.Trial{Name: "1 key, one replica", System: c.Through(0), Keys: load.Counters(1), Workload: w}
	all := &rig.Trial{Name: "1 key, all replicas", System: c.Through(), Keys: load.Counters(1), Workload: w}
	wide := &rig.Trial{Name: "10,000 keys, all replicas", System: c.Through(), Keys: load.Counters(manyKeys), Workload: w}
	if err := s.Measure(one, all, wide); err != nil {
		return err
	}
	s.Ratio("throughput on all replicas over that on one", rig.Throughput, all, one, rig.AtLeast(0.6))
	s.Ratio("p99.9 on 1 key over that on 10,000", rig.P999, all, wide, rig.AtMost(3))
	return nil
}

func readBytes(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: 2, MaxValue: paxos.MaxStoredValue, Own: true})
	if err != nil {
		return err
	}
	s.Note("There is one client, so that no two reads share a datagram.")
	reader := c.Through(0)
	small := &rig.Trial{Name: "reads of 8B", System: reader, Keys: load.Value(8), Workload: load.Workload{Clients: 1}}
	large := &rig.Trial{Name: "reads of 64KiB", System: reader, Keys: load.Value(paxos.MaxStoredValue), Workload: small.Workload}
	if err := s.Measure(small, large); err != nil {
		return err
	}
	s.Ratio("bytes per read of 64 KiB over those of 8 B", rig.Bytes, large, small, rig.AtMost(2))
	return nil
}

func cost(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: 2 * manyKeys, Own: true})
	if err != nil {
		return err
	}
	embedded, err := s.Embedded(rig.Spec{})
	if err != nil {
		return err
	}
	s.Note("CPU time is that of all three replicas, and includes their polling, which dominates with one client. All loads use 10,000 keys.")
	one, all := c.Through(0), c.Through()
	owned, shared, own := load.Counters(manyKeys), load.Counters(manyKeys), load.Counters(manyKeys)
	return s.Measure(
		&rig.Trial{Name: "writes, embedded, 1 caller", System: embedded, Keys: own, Workload: loneWriter},
		&rig.Trial{Name: "writes, embedded, 512 callers", System: embedded, Keys: own, Workload: load.Workload{Clients: 512, Writes: 1}},
		&rig.Trial{Name: "reads, embedded, 512 callers", System: embedded, Keys: own, Workload: load.Workload{Clients: 512}},
		&rig.Trial{Name: "writes, 1 client", System: one, Keys: owned, Workload: loneWriter},
		&rig.Trial{Name: "writes, 64 clients", System: one, Keys: owned, Workload: load.Workload{Clients: 64, Writes: 1}},
		&rig.Trial{Name: "writes, 64 clients on all replicas", System: all, Keys: shared, Workload: load.Workload{Clients: 64, Writes: 1}},
		&rig.Trial{Name: "writes, 64 pipelines of 32", System: one, Keys: owned, Workload: load.Workload{Clients: 64, Pipeline: 32, Writes: 1}},
		&rig.Trial{Name: "reads, 64 pipelines of 32", System: one, Keys: owned, Workload: load.Workload{Clients: 64, Pipeline: 32}},
	)
}

func idle(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Own: true})
	if err != nil {
		return err
	}
	pids := c.Pids()
	if rig.CPUTime(pids...) == 0 {
		return rig.Skip("this system does not tell the CPU time of other processes; run it on Linux")
	}
	s.Note("The replicas hold 10,000 keys, so that their background work has something to look at.")
	var shares []float64
	err = s.Filled([]*rig.Trial{{System: c.Through(), Keys: load.Counters(manyKeys)}}, func() error {
		return repeat(s, func() error {
			before, start := make([]time.Duration, len(pids)), time.Now()
			for i, pid := range pids {
				before[i] = rig.CPUTime(pid)
			}
			err := s.Sleep(4 * s.Duration)
			var busiest time.Duration
			for i, pid := range pids {
				busiest = max(busiest, rig.CPUTime(pid)-before[i])
			}
			shares = append(shares, 100*busiest.Seconds()/time.Since(start).Seconds())
			return err
		})
	})
	s.Figure("the busiest replica's share of a core", shares, "%", rig.AtMost(2))
	return err
}
