// Package report holds what the benchmarks measured, and shows it as text, Markdown, JSON and plots.
package report

import (
	"slices"
	"time"
)

// Format is the version of the JSON form.
const Format = 1

// Report is one run of some experiments.
type Report struct {
	Format  int       `json:"format"`
	Started time.Time `json:"started"`
	// Setup has the hardware and the settings.
	Setup    []Fact     `json:"setup"`
	Sections []*Section `json:"experiments"`
}

// Fact is a named piece of text.
type Fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Section is one experiment.
type Section struct {
	Name    string   `json:"name"`
	Title   string   `json:"title"`
	Notes   []string `json:"notes,omitempty"`
	Rows    []Row    `json:"rows,omitempty"`
	Figures []Figure `json:"figures,omitempty"`
	Parts   []Part   `json:"parts,omitempty"`
	Checks  []Check  `json:"checks,omitempty"`
	Plots   []Plot   `json:"plots,omitempty"`
	// Skipped and Error say why it did not run, or did not finish.
	Skipped string `json:"skipped,omitempty"`
	Error   string `json:"error,omitempty"`
}

// Row is one load on one system. What was not measured is zero.
type Row struct {
	Name       string `json:"name"`
	Throughput Spread `json:"per_second"`
	P50        Spread `json:"p50_us"`
	P99        Spread `json:"p99_us"`
	P999       Spread `json:"p999_us"`
	Pause      Spread `json:"longest_pause_us"`
	// Failed counts operations that were refused or ended uncertain, and Unsent those that fell behind a fixed rate.
	Failed int64 `json:"failed"`
	Unsent int64 `json:"unsent"`

	// OneRoundTrip is a percentage of the writes. The rest are per operation.
	OneRoundTrip Spread `json:"one_round_trip_percent,omitzero"`
	ServerCPU    Spread `json:"server_cpu_us,omitzero"`
	// OwnCPU and Allocations are those of the benchmark's process, with any replica embedded in it.
	OwnCPU      Spread `json:"own_cpu_us,omitzero"`
	Allocations Spread `json:"own_allocations,omitzero"`
	Datagrams   Spread `json:"datagrams,omitzero"`
	Bytes       Spread `json:"datagram_bytes,omitzero"`
}

// Figure is one number, perhaps with a target.
type Figure struct {
	Name     string `json:"name"`
	Measured Spread `json:"measured"`
	Unit     string `json:"unit"`
	Target   Target `json:"target,omitzero"`
}

// Target is a bound. The zero Target is none.
type Target struct {
	AtLeast float64 `json:"at_least,omitempty"`
	AtMost  float64 `json:"at_most,omitempty"`
}

// Part is a stretch of one operation's time.
type Part struct {
	Name    string `json:"name"`
	Meaning string `json:"meaning"`
	Micros  Spread `json:"us"`
}

// Check is a test, and how it ended.
type Check struct {
	Name    string `json:"name"`
	Passed  bool   `json:"passed"`
	Failure string `json:"failure,omitempty"`
}

// Spread sums up the repeats of a measurement.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// SpreadOf is zero for no values.
func SpreadOf(values []float64) Spread {
	n := len(values)
	if n == 0 {
		return Spread{}
	}
	sorted := slices.Sorted(slices.Values(values))
	return Spread{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1]}
}

// Ratios divides round by round, so that what slowed both sides of a round cancels out.
// It returns none if a side is missing or a divisor is zero.
func Ratios(above, below []float64) (ratios []float64) {
	if len(above) != len(below) || slices.Contains(below, 0) {
		return nil
	}
	for i := range above {
		ratios = append(ratios, above[i]/below[i])
	}
	return ratios
}
