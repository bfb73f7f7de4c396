package rig

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
)

const (
	// timelineStep is the resolution of latency over time.
	timelineStep = 50 * time.Millisecond
	// longestDisturbance bounds a script.
	longestDisturbance = time.Hour
	// killWatch covers an election with etcd's default timeouts.
	killWatch = 2500 * time.Millisecond
)

// Disturb adds a round to each trial, in which all of them run at once for as long as script takes.
// The script marks what it does, for Timeline.
func (s *Session) Disturb(trials []*Trial, script func(mark func(name string)) error) (events []report.Event, err error) {
	if len(trials) == 0 {
		start := time.Now()
		err = script(func(name string) { events = append(events, report.Event{X: time.Since(start).Seconds(), Name: name}) })
		return events, err
	}
	t := trials[0]
	t.Workload.Interval = timelineStep
	err = s.drive(t, func(g *load.Generator) error {
		ctx, stop := context.WithCancel(s)
		ended := make(chan error)
		go func() {
			result, err := g.Run(ctx, longestDisturbance)
			t.rounds = append(t.rounds, Round{Result: result})
			ended <- err
		}()
		var err error
		events, err = s.Disturb(trials[1:], script)
		stop()
		return cmp.Or(<-ended, err)
	})
	return events, err
}

// Timeline plots latency over the latest round of the trial that came last in Disturb.
func (s *Session) Timeline(name, title string, t *Trial, events []report.Event) {
	plot := report.Plot{Name: name, Title: title, XLabel: "seconds", YLabel: "latency (µs)", LogY: true, Events: events}
	for i, step := range t.rounds[len(t.rounds)-1].Timeline {
		for _, line := range []struct {
			name       string
			percentile float64
		}{{"longest", 100}, {"p99", 99}, {"p50", 50}} {
			plot.Add(line.name, (float64(i)+0.5)*timelineStep.Seconds(), report.SpreadOf([]float64{micros(step.Percentile(line.percentile))}))
		}
	}
	s.addPlot(plot)
}

// Kill adds a round in which one of three servers is killed, while a client writes through each of the others.
func (s *Session) Kill(t *Trial, survivors System, kill func()) error {
	t.System, t.Keys, t.Workload = survivors, load.Counters(1000), load.Workload{Clients: 2, Writes: 1}
	trials := []*Trial{t}
	return s.Filled(trials, func() error {
		_, err := s.Disturb(trials, func(func(string)) error {
			if err := s.Sleep(timelineStep); err != nil {
				return err
			}
			kill()
			return s.Sleep(killWatch)
		})
		return err
	})
}

// KillReplica is Kill on a new cluster of three, whose victim changes from round to round.
func (s *Session) KillReplica(t *Trial) error {
	return s.Scope(func() error {
		c, err := s.Cluster(Spec{Replicas: 3, Own: true})
		if err != nil {
			return err
		}
		victim := len(t.rounds) % 3
		if err := s.Kill(t, c.Through((victim+1)%3, (victim+2)%3), c.Replicas[victim].Kill); err != nil {
			return fmt.Errorf("killing replica %s: %w", c.Replicas[victim].Name, err)
		}
		return nil
	})
}
