package rig

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
)

// System is something to put load on. Only Target is required.
type System struct {
	Target load.Target
	// Pids lists its processes on this host.
	Pids func() []int
	// Stateless says that its keys need no filling and no check.
	Stateless bool
	// Caller and Voters describe what Embedded returns.
	Caller string
	Voters int

	// threads limits the load generator, to leave cores to the servers.
	threads int
	// db is that of Embedded.
	db       *rmwpaxos.DB
	counters func(context.Context) (Counters, error)
	// profiles has the --http addresses of replicas, by name.
	profiles map[string]string
	// forget deletes keys from a cluster that outlives the benchmark.
	forget func(*load.Keyspace) error
}

// Counters are what the replicas of a cluster have done.
type Counters struct {
	FastWrites, SlowWrites float64
	// LoopWait is in seconds.
	LoopWait float64
	// Sent and Received are those of the serve processes. All is everything that any replica sent.
	Sent, Received, All Traffic
}

// Traffic counts datagrams.
type Traffic struct{ Datagrams, Bytes float64 }

// Trial is one load on one system, and its rounds so far.
type Trial struct {
	Name     string
	System   System
	Keys     *load.Keyspace
	Workload load.Workload
	// Stops are processes that stand still during its rounds.
	Stops []int
	// Series and X place it in a plot.
	Series string
	X      float64

	rounds []Round
}

// Round is one repeat of a trial.
type Round struct {
	*load.Result
	before, after usage
}

// usage is what has been spent up to a moment.
type usage struct {
	Counters
	serverCPU, ownCPU time.Duration
	allocations       uint64
}

// Count asks the replicas, if the system has any.
func (sys System) Count(ctx context.Context) (Counters, error) {
	if sys.counters == nil {
		return Counters{}, nil
	}
	return sys.counters(ctx)
}

// stamp takes the figures that asking the replicas would disturb.
func (u *usage) stamp(sys System) {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	u.allocations, u.ownCPU = memory.Mallocs, CPUTime(os.Getpid())
	if sys.Pids != nil {
		u.serverCPU = CPUTime(sys.Pids()...)
	}
}

// Values has a metric for each round.
func (t *Trial) Values(metric Metric) (values []float64) {
	for _, r := range t.rounds {
		values = append(values, metric(r))
	}
	return values
}

// Median is that of a metric over the rounds.
func (t *Trial) Median(metric Metric) float64 { return t.spread(metric).Median }

func (t *Trial) spread(metric Metric) report.Spread { return report.SpreadOf(t.Values(metric)) }

// Row adds a trial to the table.
func (s *Session) Row(t *Trial) {
	row := report.Row{
		Name: t.Name, Throughput: t.spread(Throughput), P50: t.spread(P50), P99: t.spread(P99), P999: t.spread(P999), Pause: t.spread(Pause),
		OneRoundTrip: t.spread(OneRoundTrip), ServerCPU: t.spread(ServerCPU), OwnCPU: t.spread(OwnCPU), Allocations: t.spread(Allocations),
		Datagrams: t.spread(Datagrams), Bytes: t.spread(Bytes),
	}
	for _, r := range t.rounds {
		row.Failed, row.Unsent = row.Failed+r.Failed, row.Unsent+r.Unsent
	}
	s.section.Rows = append(s.section.Rows, row)
}

// Measure writes every key once, runs the trials in turn for each repeat, checks the keys, and adds the rows.
func (s *Session) Measure(trials ...*Trial) error {
	trials = slices.DeleteFunc(slices.Clone(trials), func(t *Trial) bool { return !s.Wants(t.Name) })
	s.Expect(len(trials) * s.Repeats)
	return s.Filled(trials, func() error {
		for range s.Repeats {
			for _, t := range trials {
				if err := s.drive(t, func(g *load.Generator) error { return s.round(t, g) }); err != nil {
					return err
				}
				s.Step()
			}
		}
		for _, t := range trials {
			if s.Row(t); s.Profile != "" {
				if err := s.drive(t, func(g *load.Generator) error { return s.profile(t, g) }); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// Wants reports whether --only admits a load.
func (s *Session) Wants(name string) bool {
	wanted := strings.Contains(name, s.Only)
	s.filtered = s.filtered || !wanted
	return wanted
}

// Filled writes every key of the trials once, runs work, and checks the keys.
func (s *Session) Filled(trials []*Trial, work func() error) error {
	return s.Scope(func() error {
		systems := map[*load.Keyspace]System{}
		for _, t := range trials {
			if _, known := systems[t.Keys]; known || t.System.Stateless {
				continue
			}
			if systems[t.Keys] = t.System; t.System.forget != nil {
				s.Defer(func() error { return t.System.forget(t.Keys) })
			}
			if t.Workload.Fresh > 0 {
				continue
			}
			if err := t.Keys.Fill(s, t.System.Target); err != nil {
				return fmt.Errorf("%s: filling the keys: %w", t.Name, err)
			}
		}
		if err := work(); err != nil {
			return err
		}
		for keys, system := range systems {
			if err := keys.Check(s, system.Target); err != nil {
				return fmt.Errorf("checking the final values: %w", err)
			}
		}
		return nil
	})
}

// drive opens a trial's clients, warms up, and hands them to f.
func (s *Session) drive(t *Trial, f func(*load.Generator) error) error {
	if t.System.threads > 0 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(t.System.threads))
	}
	for _, pid := range t.Stops {
		if err := syscall.Kill(pid, syscall.SIGSTOP); err != nil {
			return fmt.Errorf("%s: stopping process %d: %w", t.Name, pid, err)
		}
		defer syscall.Kill(pid, syscall.SIGCONT) //nolint:errcheck // It fails only if the process has ended.
	}
	workload := t.Workload
	workload.Rate = float64(s.Rate)
	g, err := load.Open(workload, t.Keys, t.System.Target)
	if err == nil {
		// Garbage from earlier loads is not this one's to collect.
		runtime.GC()
		if _, err = g.Run(s, s.Duration/4); err == nil {
			err = f(g)
		}
		err = cmp.Or(err, g.Close())
	}
	if err = cmp.Or(s.Err(), err); err != nil {
		return fmt.Errorf("%s: %w", t.Name, err)
	}
	return nil
}

func (s *Session) round(t *Trial, g *load.Generator) (err error) {
	var r Round
	if r.before.Counters, err = t.System.Count(s); err != nil {
		return err
	}
	r.before.stamp(t.System)
	if r.Result, err = g.Run(s, s.Duration); err != nil {
		return err
	}
	r.after.stamp(t.System)
	r.after.Counters, err = t.System.Count(s)
	t.rounds = append(t.rounds, r)
	return err
}
