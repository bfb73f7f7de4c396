package bench

import (
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// The paper's mixes, which are YCSB's.
const (
	readHeavy  = 0.05
	writeHeavy = 0.5
)

const (
	manyKeys  = 10_000
	perSecond = "operations per second"
)

func mix(writes float64) string { return fmt.Sprintf("%.0f%% writes", 100*writes) }

// throughputAndTail measures trials, and draws the two plots that most experiments want.
func throughputAndTail(s *rig.Session, plot report.Plot, trials []*rig.Trial) error {
	if err := s.Measure(trials...); err != nil {
		return err
	}
	tail := plot
	plot.YLabel = perSecond
	s.Plot(plot, rig.Throughput, trials)
	tail.Name, tail.YLabel, tail.LogY = plot.Name+"-p99", "p99 latency (µs)", true
	s.Plot(tail, rig.P99, trials)
	return nil
}

// byClients sweeps the number of clients of one counter.
func byClients(system rig.System, shares []float64, clients []int) (trials []*rig.Trial) {
	keys := load.Counters(1)
	for _, writes := range shares {
		for _, n := range clients {
			trials = append(trials, &rig.Trial{
				Name: fmt.Sprintf("%s, clients=%d", mix(writes), n), Series: mix(writes), X: float64(n),
				System: system, Keys: keys, Workload: load.Workload{Clients: n, Writes: writes},
			})
		}
	}
	return trials
}

func counter(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: 1})
	if err != nil {
		return err
	}
	return throughputAndTail(s, report.Plot{Name: "counter", Title: "One counter, through one replica", XLabel: "clients", LogX: true},
		byClients(c.Through(0), []float64{readHeavy, 1}, []int{1, 4, 16, 64, 256, 512}))
}

func writers(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 5, Keys: 1})
	if err != nil {
		return err
	}
	return throughputAndTail(s, report.Plot{Name: "writers", Title: "One register, clients on all replicas", XLabel: "clients", LogX: true},
		byClients(c.Through(), []float64{readHeavy, writeHeavy}, []int{1, 2, 4, 16, 64, 512}))
}

func valueSize(s *rig.Session) error {
	sizes := []int{8, 64, 512, 4 << 10, 16 << 10, paxos.MaxStoredValue}
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: len(sizes), MaxValue: paxos.MaxStoredValue})
	if err != nil {
		return err
	}
	s.Note("The values are random bytes, which do not compress. Writes that queue at the replica share one proposal.")
	plot := report.Plot{Name: "value-size", Title: "One value, 16 clients through one replica", XLabel: "size of the value"}
	var trials []*rig.Trial
	for i, size := range sizes {
		if size > c.MaxValue {
			s.Note("Sizes above the cluster's --max-value are left out.")
			break
		}
		keys := load.Value(size)
		plot.Categories = append(plot.Categories, units.Size(size).String())
		for writes, series := range []string{"reads", "writes"} {
			trials = append(trials, &rig.Trial{
				Name: fmt.Sprintf("%s of %s", series, units.Size(size)), Series: series, X: float64(i),
				System: c.Through(0), Keys: keys, Workload: load.Workload{Clients: 16, Writes: float64(writes)},
			})
		}
	}
	return throughputAndTail(s, plot, trials)
}

func readers(s *rig.Session) error {
	var trials []*rig.Trial
	for _, retries := range []int{0, 1, 2, 10} {
		c, err := s.Cluster(rig.Spec{Replicas: 5, Keys: 1, Flags: []string{"--read-retries", strconv.Itoa(retries)}})
		if err != nil {
			return err
		}
		keys, series := load.Counters(1), fmt.Sprintf("X=%d", retries)
		if s.Running != nil {
			series = "the cluster's X"
		}
		for _, n := range []int{1, 16, 64, 256, 1024} {
			trials = append(trials, &rig.Trial{
				Name: fmt.Sprintf("%s, readers=%d", series, n), Series: series, X: float64(n),
				System: c.Through(), Keys: keys, Workload: load.Workload{Clients: 1 + n, SoleWriter: true},
			})
		}
		if s.Running != nil {
			break
		}
	}
	if err := s.Measure(trials...); err != nil {
		return err
	}
	plot := func(name, label string, logY bool, metric rig.Metric) {
		s.Plot(report.Plot{Name: name, Title: "One writer, readers on all replicas", XLabel: "readers", YLabel: label, LogX: true, LogY: logY}, metric, trials)
	}
	plot("readers-reads", "reads per second", false, rig.ReadRate)
	plot("readers-writes", "writes per second", true, rig.WriteRate)
	plot("readers-p99", "p99 latency (µs)", true, rig.P99)
	return nil
}

func (o Options) registers(s *rig.Session) error {
	spec := rig.Spec{Replicas: 5, Keys: int(o.Registers)}
	if s.Running != nil {
		spec.Keys = 1
	}
	c, err := s.Cluster(spec)
	if err != nil {
		return err
	}
	most := 1
	for most*10 <= min(int(o.Registers), c.Room) {
		most *= 10
	}
	s.Note(fmt.Sprintf("All %d registers are written first. With α = 1.16, a fifth of those in use get 80%% of the requests.", most))
	keys := load.Counters(most)
	var trials []*rig.Trial
	for _, writes := range []float64{readHeavy, writeHeavy} {
		for n := 1; n <= most; n *= 10 {
			trials = append(trials, &rig.Trial{
				Name: fmt.Sprintf("%s, registers=%d", mix(writes), n), Series: mix(writes), X: float64(n),
				System: c.Through(), Keys: keys, Workload: load.Workload{Clients: 512, Keys: n, Pareto: true, Writes: writes},
			})
		}
	}
	return throughputAndTail(s, report.Plot{Name: "registers", Title: "Pareto access, 512 clients on all replicas", XLabel: "registers", LogX: true}, trials)
}

// multiRegister is the paper's load without a leader.
var multiRegister = load.Workload{Clients: 64, Pareto: true, Writes: readHeavy}

func replicas(s *rig.Session) error {
	var trials []*rig.Trial
	for _, n := range []int{3, 5, 7, 9} {
		c, err := s.Cluster(rig.Spec{Replicas: n, Own: true})
		if err != nil {
			return err
		}
		add := func(series string, system rig.System, keys int, w load.Workload) {
			trials = append(trials, &rig.Trial{
				Name: fmt.Sprintf("%s, replicas=%d", series, n), Series: series, X: float64(n), System: system, Keys: load.Counters(keys), Workload: w,
			})
		}
		add("through one replica", c.Through(0), 1, load.Workload{Clients: 64, Writes: readHeavy})
		add("one writer", c.Through(), 1, load.Workload{Clients: 64, SoleWriter: true})
		add("10,000 registers", c.Through(), manyKeys, multiRegister)
	}
	s.Note("Except with one writer, 5% of the requests are writes. All replicas share this host's cores.")
	return throughputAndTail(s, report.Plot{Name: "replicas", Title: "Replicas, with 64 clients", XLabel: "replicas"}, trials)
}

func failures(s *rig.Session) error {
	t := &rig.Trial{Name: "64 clients of the three survivors, 10,000 registers, 5% writes", Workload: multiRegister}
	var events []report.Event
	err := repeat(s, func() error {
		c, err := s.Cluster(rig.Spec{Replicas: 5, Own: true})
		if err != nil {
			return err
		}
		t.System, t.Keys = c.Through(0, 1, 2), load.Counters(manyKeys)
		trials := []*rig.Trial{t}
		return s.Filled(trials, func() (err error) {
			events, err = s.Disturb(trials, func(mark func(string)) error {
				for _, victim := range c.Replicas[3:] {
					if err := s.Sleep(2 * s.Duration); err != nil {
						return err
					}
					mark("kill -9 of " + victim.Name)
					victim.Kill()
				}
				return s.Sleep(2 * s.Duration)
			})
			return err
		})
	})
	if err != nil {
		return err
	}
	s.Row(t)
	s.Figure("longest pause of a client", t.Values(rig.PauseMillis), "ms", rig.NoTarget)
	s.Timeline("failures", "Two of five replicas are killed", t, events)
	return nil
}

// repeat runs f for each repeat, and stops what it started each time.
func repeat(s *rig.Session, f func() error) error {
	s.Expect(s.Repeats)
	for range s.Repeats {
		if err := s.Scope(f); err != nil {
			return err
		}
		s.Step()
	}
	return nil
}
