package sim

import (
	"cmp"
	"runtime"
	"slices"
	"sync"
)

// Failure is a seed that broke a check.
type Failure struct {
	Seed      uint64
	Violation error
}

// Summary is what many seeds did.
type Summary struct {
	Seeds  uint64
	Counts Counts
	// Hash is the sum of the seeds' hashes, which a change that keeps the behaviour keeps.
	Hash uint64
	// Failures are in the order of their seeds.
	Failures []Failure
}

// RunMany runs count seeds from first on, on all cores. It stops early after maxFailures.
func RunMany(first, count uint64, maxFailures int) Summary {
	var (
		mu      sync.Mutex
		summary Summary
		workers sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			mu.Lock()
			defer mu.Unlock()
			for summary.Seeds < count && len(summary.Failures) < maxFailures {
				seed := first + summary.Seeds
				summary.Seeds++
				mu.Unlock()
				result := Run(seed, nil)
				mu.Lock()
				summary.Counts.add(&result.Counts)
				summary.Hash += result.Hash
				if result.Violation != nil {
					summary.Failures = append(summary.Failures, Failure{seed, result.Violation})
				}
			}
		})
	}
	workers.Wait()
	slices.SortFunc(summary.Failures, func(a, b Failure) int { return cmp.Compare(a.Seed, b.Seed) })
	return summary
}
