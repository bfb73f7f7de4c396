// Package rig starts the systems under test, puts loads on them in interleaved
// rounds, and turns what it measures into a report.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
)

const (
	maxRate    = 100_000_000
	maxRepeats = 1000
)

// Settings are the flags that all benchmarks share.
type Settings struct {
	Duration time.Duration `default:"${duration=500ms}" placeholder:"DURATION" help:"The length of each repeat (default ${default})."`
	Repeats  int           `default:"3" placeholder:"N" help:"Repeats of each load (default ${default})."`
	Rate     units.Count   `placeholder:"N" help:"Operations a second (default: unlimited)."`
	Only     string        `placeholder:"TEXT" help:"Run only loads with TEXT in their name."`
	Dir      string        `placeholder:"DIR" help:"Where data files go."`
	Out      string        `placeholder:"DIR" help:"Where the report goes (default rmwpaxos-report, for plots or several workloads)."`
	CSV      string        `name:"csv" placeholder:"FILE" help:"Also write the figures here."`
	Profile  string        `placeholder:"DIR" help:"Save CPU profiles here."`
	JSON     bool          `help:"Print JSON, for errors too."`

	// Binary is the path of rmwpaxos.
	Binary     string              `kong:"-"`
	Durability string              `kong:"-"`
	Fabric     string              `kong:"-"`
	RDMA       fabric.VerbsOptions `kong:"-"`
	// Hosts are the addresses of agents, which want KeyFile too.
	Hosts []string `kong:"-"`
	// HostOnly keeps the settings out of the head of the report.
	HostOnly bool `kong:"-"`
	// Running, if set, is used instead of clusters of the benchmark's own. KeyFile has its cluster key.
	Running *admin.Endpoint `kong:"-"`
	KeyFile string          `kong:"-"`
}

// Check refuses flags that are out of range.
func (s Settings) Check() error {
	switch {
	case s.Duration < time.Millisecond || s.Duration > time.Hour:
		return fmt.Errorf("--duration %s is out of range; use 1ms to 1h", s.Duration)
	case s.Repeats < 1 || s.Repeats > maxRepeats:
		return fmt.Errorf("--repeats %d is out of range; use 1 to %d", s.Repeats, maxRepeats)
	case s.Rate < 0 || s.Rate > maxRate:
		return fmt.Errorf("--rate %d is out of range; use up to %d", s.Rate, maxRate)
	}
	return s.RDMA.Check()
}

// Experiment is one section of a report.
type Experiment struct {
	Name, Title string
	Run         func(*Session) error
}

// Skip is the error of an experiment that cannot run here.
type Skip string

func (s Skip) Error() string { return string(s) }

// Choose returns the experiments with these names, or all for "all".
func Choose(all []Experiment, names []string) ([]Experiment, error) {
	if slices.Contains(names, "all") {
		return all, nil
	}
	var chosen []Experiment
	for _, name := range names {
		i := slices.IndexFunc(all, func(e Experiment) bool { return e.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no workload %q; choose among\n%s", name, Describe(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// Describe lists experiments for a help text.
func Describe(all []Experiment) string {
	var text strings.Builder
	for _, e := range all {
		fmt.Fprintf(&text, "\t%-18s%s\n", e.Name, e.Title)
	}
	return text.String() + "\tall               every one of these, in one report"
}

// Run runs experiments, prints their tables, and saves the report under a name.
// One that fails does not keep the others from running.
func Run(ctx context.Context, settings Settings, name string, experiments []Experiment) error {
	place, err := choosePlaces(settings.Dir)
	if err != nil {
		return err
	}
	if settings.Out == "" && len(experiments) > 1 {
		settings.Out = defaultOut
	}
	for _, dir := range []string{settings.Out, settings.Profile} {
		if err := makeDir(dir); err != nil {
			return err
		}
	}
	if err := checkWritable(settings.CSV); err != nil {
		return fmt.Errorf("--csv: %w", err)
	}
	r := &report.Report{Format: report.Format, Started: time.Now(), Setup: describeSetup(settings, place)}
	if !settings.JSON {
		r.WriteSetup(os.Stdout)
	}
	var errs []error
	for i, e := range experiments {
		if ctx.Err() != nil {
			break
		}
		s := &Session{
			Settings: settings, Context: ctx, section: &report.Section{Name: e.Name, Title: e.Title}, places: place,
			label: fmt.Sprintf("[%d/%d] %s", i+1, len(experiments), e.Name),
		}
		var skip Skip
		switch err := s.run(e); {
		case errors.As(err, &skip) && len(experiments) > 1:
			s.section.Skipped = skip.Error()
		case err != nil:
			cause, _, _ := strings.Cut(err.Error(), "\n")
			s.section.Error, errs = err.Error(), append(errs, fmt.Errorf("%s: %s", e.Name, cause))
		}
		if r.Sections = append(r.Sections, s.section); !settings.JSON {
			s.section.WriteText(os.Stdout)
		}
		if settings.Out == "" && len(s.section.Plots) > 0 {
			settings.Out = defaultOut
		}
	}
	if ctx.Err() != nil {
		errs = []error{errors.New("interrupted")}
	}
	if err := errors.Join(append(errs, publish(r, settings, name))...); err != nil {
		return ReportedError{err}
	}
	return nil
}

// ReportedError is the error of a run that has printed its report.
type ReportedError struct{ error }

func (e ReportedError) Unwrap() error { return e.error }

const defaultOut = "rmwpaxos-report"

func makeDir(dir string) error {
	if dir == "" {
		return nil
	}
	return os.MkdirAll(dir, 0o755)
}

// checkWritable finds a bad path before the run, and keeps what the file holds until after it.
func checkWritable(path string) error {
	if path == "" {
		return nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	return file.Close()
}

func publish(r *report.Report, settings Settings, name string) error {
	if !settings.JSON {
		r.WriteLegend(os.Stdout)
	} else if err := r.WriteJSON(os.Stdout); err != nil {
		return err
	}
	if settings.CSV != "" {
		var lines bytes.Buffer
		if err := errors.Join(r.WriteCSV(&lines), os.WriteFile(settings.CSV, lines.Bytes(), 0o644)); err != nil {
			return fmt.Errorf("--csv: %w", err)
		}
	}
	if settings.Out == "" {
		return nil
	}
	if err := errors.Join(makeDir(settings.Out), r.Save(settings.Out, name)); err != nil {
		return fmt.Errorf("saving the report (--out names another place): %w", err)
	}
	fmt.Fprintf(os.Stderr, "The report is %s/%s.md.\n", settings.Out, name)
	return nil
}
