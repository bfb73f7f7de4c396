package rig

import (
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
)

// Distribution draws the latencies of trials twice: their bulk, as a cumulative distribution, and their tail.
func (s *Session) Distribution(name, title string, trials []*Trial) {
	bulk := report.Plot{Name: name, Title: title, XLabel: "latency (µs)", YLabel: "share that took no longer (%)", LogX: true}
	tail := report.Plot{Name: name + "-tail", Title: title, XLabel: "percentile", YLabel: "latency (µs)", LogY: true}
	percentiles := []float64{50, 90, 99, 99.9, 99.99}
	for _, p := range percentiles {
		tail.Categories = append(tail.Categories, "p"+strconv.FormatFloat(p, 'f', -1, 64))
	}
	for _, t := range trials {
		if len(t.rounds) == 0 {
			continue
		}
		for p := 1.0; p < 100; p++ {
			bulk.Add(t.Name, t.Median(percentile(p)), report.SpreadOf([]float64{p}))
		}
		for i, p := range percentiles {
			// With less than one operation beyond it, a percentile is only the maximum.
			if t.Median(operations)*(100-p)/100 >= 1 {
				tail.Add(t.Name, float64(i), t.spread(percentile(p)))
			}
		}
	}
	s.addPlot(bulk)
	s.addPlot(tail)
}

func percentile(p float64) Metric {
	return func(r Round) float64 { return micros(r.Latency.Percentile(p)) }
}

func operations(r Round) float64 { return float64(r.Reads + r.Writes) }

// Parts reports where an operation's time goes, and draws that if plots are wanted.
func (s *Session) Parts(name, title string, parts []report.Part) {
	if s.section.Parts = parts; s.Out == "" {
		return
	}
	plot := report.Plot{Name: name, Title: title, YLabel: "time (µs)", Bars: true}
	for i, part := range parts {
		plot.Categories = append(plot.Categories, part.Name)
		plot.Add("time", float64(i), part.Micros)
	}
	s.addPlot(plot)
}

// Verdict reports a check that has passed, or failed with err.
func (s *Session) Verdict(name string, err error) {
	check := report.Check{Name: name, Passed: err == nil}
	if err != nil {
		check.Failure = err.Error()
	}
	s.section.Checks = append(s.section.Checks, check)
}
