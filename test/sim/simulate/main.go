// Simulate runs the seeded simulator. scripts/simulate starts it.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/rmwpaxos/rmwpaxos/test/sim"
)

// largeRun is the number of seeds from which every path must have run.
const largeRun = 2000

type options struct {
	Seeds    *uint64 `placeholder:"N" help:"How many seeds to run (default: 10000, or 1 with --seed)."`
	Seed     *uint64 `placeholder:"S" help:"The first seed (default: 1)."`
	Trace    bool    `help:"Print every message, fault and operation of one seed. Times are in milliseconds."`
	Failures int     `default:"1" placeholder:"N" help:"Stop after this many failing seeds (default: 1)."`
}

func main() {
	var o options
	parsed := kong.Parse(&o, kong.Name("scripts/simulate"), kong.Description("Runs whole clusters under faults, each from one seed, and checks them."))
	// Runs are small and short-lived, so the default would collect many times in each.
	debug.SetGCPercent(1600)
	out := bufio.NewWriter(os.Stdout)
	err := o.run(out)
	parsed.FatalIfErrorf(errors.Join(out.Flush(), err))
}

func (o options) run(out io.Writer) error {
	first, count := uint64(1), uint64(10000)
	if o.Seed != nil {
		first, count = *o.Seed, 1
	}
	if o.Seeds != nil {
		count = *o.Seeds
	}
	switch {
	case count == 0 || o.Failures < 1:
		return errors.New("--seeds and --failures must be at least 1")
	case o.Trace && count != 1:
		return errors.New("--trace shows one seed; name it with --seed")
	case o.Trace:
		return sim.Run(first, out).Violation
	}
	start := time.Now()
	summary := sim.RunMany(first, count, o.Failures)
	summary.Counts.Print(out)
	for _, f := range summary.Failures {
		fmt.Fprintf(out, "\nseed %d fails %v\nreplay: scripts/simulate --seed %d --trace\n", f.Seed, f.Violation, f.Seed)
	}
	fmt.Fprintf(out, "\n%d seeds from %d on, %d failed, with the fingerprint %016x, in %.1f s\n",
		summary.Seeds, first, len(summary.Failures), summary.Hash, time.Since(start).Seconds())
	if len(summary.Failures) > 0 {
		return errors.New("a check was violated")
	}
	if missed := summary.Counts.Missed(); len(missed) > 0 && count >= largeRun {
		return fmt.Errorf("these paths never ran: %s", strings.Join(missed, "; "))
	}
	return nil
}
