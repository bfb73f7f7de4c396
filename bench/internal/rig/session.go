package rig

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
)

// Session is one run of one experiment. Its context ends at an interrupt.
type Session struct {
	Settings
	context.Context

	section  *report.Section
	places   places
	label    string
	bar      *progressbar.ProgressBar
	cleanups []func() error
	// filtered says that --only left a load out.
	filtered bool
	// emulatedAfar says that another host has soft-RoCE, and sharesMachine that one is on this machine.
	emulatedAfar, sharesMachine bool
}

func (s *Session) run(e Experiment) error {
	if s.bar = progressbar.DefaultSilent(1); term.IsTerminal(int(os.Stderr.Fd())) {
		s.bar = progressbar.NewOptions(1, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(s.label),
			progressbar.OptionSetPredictTime(true), progressbar.OptionSetRenderBlankState(true))
	} else {
		fmt.Fprintln(os.Stderr, s.label)
	}
	defer func() { _ = s.bar.Clear() }()
	err := s.Scope(func() error { return e.Run(s) })
	if err == nil && s.filtered && len(s.section.Rows) == 0 {
		return Skip(fmt.Sprintf("no load has %q in its name; leave out --only to see their names", s.Only))
	}
	return err
}

// Scope runs f, and then stops what f started.
func (s *Session) Scope(f func() error) error {
	outer := len(s.cleanups)
	err := f()
	for _, cleanup := range slices.Backward(s.cleanups[outer:]) {
		err = cmp.Or(err, cleanup())
	}
	s.cleanups = s.cleanups[:outer]
	return err
}

// Defer runs cleanup at the end of the experiment or Scope.
func (s *Session) Defer(cleanup func() error) { s.cleanups = append(s.cleanups, cleanup) }

// Expect adds steps to the progress bar.
func (s *Session) Expect(steps int) { s.bar.AddMax(steps) }

// Step advances the progress bar.
func (s *Session) Step() { _ = s.bar.Add(1) }

// Sleep waits, unless the session is interrupted.
func (s *Session) Sleep(d time.Duration) error {
	select {
	case <-time.After(d):
	case <-s.Done():
	}
	return s.Err()
}

// Note adds a line above the tables, once.
func (s *Session) Note(text string) {
	if !slices.Contains(s.section.Notes, text) {
		s.section.Notes = append(s.section.Notes, text)
	}
}

// Emulated reports whether the fabric is RDMA that a kernel only imitates.
func (s *Session) Emulated() bool { return emulated(s.Fabric) || s.Fabric == "verbs" && s.emulatedAfar }

// Figure reports a number from its repeats, if there are any. Targets, which only the JSON
// has, are set for volatile replicas on this host at full speed on a real fabric, and left out otherwise.
func (s *Session) Figure(name string, values []float64, unit string, target report.Target) {
	if s.Rate > 0 || s.Durability != "volatile" || s.Running != nil || len(s.Hosts) > 0 || s.Emulated() {
		target = report.Target{}
	}
	if s.Emulated() {
		name += " (emulated)"
	}
	if len(values) > 0 {
		s.section.Figures = append(s.section.Figures, report.Figure{Name: name, Measured: report.SpreadOf(values), Unit: unit, Target: target})
	}
}

// Ratio reports a metric of one trial divided by that of another.
func (s *Session) Ratio(name string, metric Metric, above, below *Trial, target report.Target) {
	s.Figure(name, report.Ratios(above.Values(metric), below.Values(metric)), "×", target)
}

// Plot draws a metric of trials over their X, with a line for each Series.
func (s *Session) Plot(plot report.Plot, metric Metric, trials []*Trial) {
	for _, t := range trials {
		if values := t.Values(metric); len(values) > 0 {
			plot.Add(t.Series, t.X, report.SpreadOf(values))
		}
	}
	s.addPlot(plot)
}

func (s *Session) addPlot(plot report.Plot) {
	if s.Emulated() {
		plot.Title += " (emulated)"
	}
	if len(plot.Lines) > 0 {
		s.section.Plots = append(s.section.Plots, plot)
	}
}

// AtLeast is a target.
func AtLeast(limit float64) report.Target { return report.Target{AtLeast: limit} }

// AtMost is a target.
func AtMost(limit float64) report.Target { return report.Target{AtMost: limit} }

// NoTarget is for a figure that only informs.
var NoTarget report.Target
