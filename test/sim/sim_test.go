package sim

import (
	"bytes"
	"flag"
	"runtime/debug"
	"testing"
)

var fixedSeeds = flag.Uint64("seeds", 3000, "how many seeds TestFixedSeeds runs")

func TestFixedSeeds(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	summary := RunMany(1, *fixedSeeds, 1)
	for _, f := range summary.Failures {
		t.Fatalf("seed %d fails %v\nreplay: scripts/simulate --seed %d --trace", f.Seed, f.Violation, f.Seed)
	}
	if missed := summary.Counts.Missed(); len(missed) > 0 {
		t.Fatalf("these paths never ran: %q", missed)
	}
}

func TestSeedsReplayExactly(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := uint64(1); seed <= 100; seed++ {
		first, again := Run(seed, nil), Run(seed, nil)
		if first.Hash != again.Hash || first.Counts != again.Counts {
			t.Fatalf("seed %d ran differently the second time", seed)
		}
		if seen[first.Hash] {
			t.Fatalf("seed %d has the hash of an earlier seed", seed)
		}
		seen[first.Hash] = true
	}
}

func TestTracingChangesNothing(t *testing.T) {
	for seed := uint64(1); seed <= 10; seed++ {
		var first, again bytes.Buffer
		if Run(seed, &first).Hash != Run(seed, nil).Hash {
			t.Fatalf("seed %d runs differently when traced", seed)
		}
		if Run(seed, &again); !bytes.Equal(first.Bytes(), again.Bytes()) || !bytes.Contains(first.Bytes(), []byte("VOTE")) {
			t.Fatalf("seed %d gives two traces, or one without a vote", seed)
		}
	}
}

func BenchmarkSeed(b *testing.B) {
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	for seed := uint64(1); b.Loop(); seed++ {
		Run(seed, nil)
	}
}
