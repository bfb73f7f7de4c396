package load

import (
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

const (
	// heldSamples is how many samples a caller collects before it takes the result's lock.
	heldSamples = 128
	// longestLatency is where a histogram ends.
	longestLatency = time.Minute
)

// sample is one batch of operations.
type sample struct {
	at, latency, waited   time.Duration
	reads, writes, failed int32
}

func (s *sample) count(ops []Op) {
	for _, op := range ops {
		switch {
		case op.Outcome != Done:
			s.failed++
		case op.Write:
			s.writes++
		default:
			s.reads++
		}
	}
}

// Histogram holds latencies.
type Histogram struct{ counts *hdrhistogram.Histogram }

func newHistogram(digits int) Histogram {
	return Histogram{hdrhistogram.New(1, int64(longestLatency), digits)}
}

func (h Histogram) add(latency time.Duration, n int32) {
	_ = h.counts.RecordValues(int64(min(latency, longestLatency)), int64(n)) // It fails only out of range.
}

// Percentile takes a number from 0 to 100. It is zero for an empty histogram.
func (h Histogram) Percentile(p float64) time.Duration {
	return time.Duration(h.counts.ValueAtPercentile(p))
}

// Result is what one run measured.
type Result struct {
	Elapsed time.Duration
	// Reads and Writes succeeded. Unsent were due at a fixed rate, and their turn never came.
	Reads, Writes, Failed, Unsent int64
	// Latency includes operations that failed or stayed unsent, with the time that they had waited.
	Latency Histogram
	// Pause is the longest that a client waited for its next success.
	Pause time.Duration
	// Timeline has the latencies of the operations that ended in each Workload.Interval.
	Timeline []Histogram

	interval time.Duration
	mu       sync.Mutex
}

func newResult(interval time.Duration) *Result {
	return &Result{Latency: newHistogram(3), interval: interval}
}

func (r *Result) record(samples []sample) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range samples {
		r.Reads, r.Writes, r.Failed = r.Reads+int64(s.reads), r.Writes+int64(s.writes), r.Failed+int64(s.failed)
		r.Pause = max(r.Pause, s.waited)
		n := s.reads + s.writes + s.failed
		r.Latency.add(s.latency, n)
		if r.interval > 0 {
			step := int(s.at / r.interval)
			for len(r.Timeline) <= step {
				r.Timeline = append(r.Timeline, newHistogram(2))
			}
			r.Timeline[step].add(s.latency, n)
		}
	}
}

// recordUnsent accounts for the batches that were due from due until end.
func (r *Result) recordUnsent(due, end, period time.Duration, pipeline int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ; due < end; due += period {
		r.Unsent += int64(pipeline)
		r.Latency.add(end-due, int32(pipeline))
	}
}
