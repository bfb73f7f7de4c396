package report

import (
	"encoding/csv"
	"io"
	"strconv"
	"strings"
)

// WriteCSV writes a line for each number of the tables.
func (r *Report) WriteCSV(w io.Writer) error {
	lines := [][]string{{"workload", "load", "measure", "unit", "median", "min", "max"}}
	for _, s := range r.Sections {
		add := func(load, measure, unit string, v Spread) {
			lines = append(lines, []string{asText(s.Name), asText(load), asText(measure), unit, decimal(v.Median), decimal(v.Min), decimal(v.Max)})
		}
		for _, row := range s.Rows {
			for _, m := range []struct {
				name, unit string
				value      Spread
			}{
				{"throughput", "ops/s", row.Throughput}, {"p50", "us", row.P50}, {"p99", "us", row.P99}, {"p99.9", "us", row.P999},
				{"longest pause", "us", row.Pause}, {"writes in one round trip", "%", row.OneRoundTrip},
				{"server CPU", "us/op", row.ServerCPU}, {"client CPU", "us/op", row.OwnCPU}, {"datagrams", "1/op", row.Datagrams}, {"bytes", "B/op", row.Bytes},
				{"failed", "ops", SpreadOf([]float64{float64(row.Failed)})}, {"unsent", "ops", SpreadOf([]float64{float64(row.Unsent)})},
			} {
				if m.value != (Spread{}) {
					add(row.Name, m.name, m.unit, m.value)
				}
			}
		}
		for _, part := range s.Parts {
			add("parts of one write", part.Name, "us", part.Micros)
		}
		for _, f := range s.Figures {
			add("", f.Name, strings.NewReplacer("×", "ratio", "µ", "u").Replace(f.Unit), f.Measured)
		}
	}
	return csv.NewWriter(w).WriteAll(lines)
}

func decimal(v float64) string {
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(v, 'f', 4, 64), "0"), ".")
}

// asText keeps a spreadsheet from taking a name for a formula.
func asText(name string) string {
	if strings.IndexAny(name, "=+-@\t\r") == 0 {
		return "'" + name
	}
	return name
}
