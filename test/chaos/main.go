//go:build linux

// Chaos runs replicas and their clients under faults, member changes and healing, and checks
// every answer. scripts/chaos builds it beside rmwpaxos, and starts it in namespaces of its own.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

const (
	// shortestRun leaves time for most kinds of fault, and for memory to settle.
	shortestRun = 20 * time.Second
	// patience bounds a wait for the cluster to answer. It is well above the longest fault.
	patience = time.Minute
)

func main() {
	flags := flag.NewFlagSet("scripts/chaos", flag.ExitOnError)
	duration := flags.Duration("duration", 30*time.Second, "how long the faults go on")
	seed := flags.Uint64("seed", 0, "picks the faults and the operations, but not their timing (default: at random)")
	_ = flags.Parse(os.Args[1:]) // It exits on an error.
	if flags.NArg() > 0 || *duration < shortestRun {
		fmt.Fprintf(os.Stderr, "usage: scripts/chaos [--duration D] [--seed S], where D is at least %s\n", shortestRun)
		os.Exit(2)
	}
	for *seed == 0 {
		*seed = uint64(rand.Uint32())
	}
	dir, err := os.MkdirTemp("", "rmwpaxos-chaos-")
	if err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		os.Exit(1)
	}
	fmt.Printf("chaos: --duration %s --seed %d, in %s\n", *duration, *seed, dir)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	err = run(ctx, dir, *duration, *seed)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "chaos: FAILED with --seed %d: %v\nchaos: the logs and data files are in %s\n", *seed, err, dir)
		os.Exit(1)
	}
	_ = os.RemoveAll(dir)
	fmt.Println("chaos: ok")
}

func run(ctx context.Context, dir string, duration time.Duration, seed uint64) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	c, err := newCluster(dir, fail)
	if err != nil {
		return err
	}
	defer c.close()
	if err := c.start(ctx); err != nil {
		return err
	}
	w, err := newWorkload(ctx, c, seed)
	if err != nil {
		return err
	}
	defer w.close()
	n, err := newNemesis(c, seed)
	if err != nil {
		return err
	}
	defer n.close()
	o, err := newOperator(ctx, c, n.log, seed)
	if err != nil {
		return err
	}
	m, s := newMemory(c), newSaboteur(c, n.log, seed)
	if err := s.warmUp(ctx); err != nil {
		return fmt.Errorf("warming up: %w", err)
	}

	storm, calm := context.WithTimeout(ctx, duration)
	defer calm()
	var tasks sync.WaitGroup
	for _, faults := range [][]fault{processFaults, networkFaults} {
		tasks.Go(func() {
			if err := n.disturb(storm, faults); err != nil {
				fail(err)
			}
		})
	}
	tasks.Go(func() {
		attended, leave := context.WithTimeout(storm, duration/3)
		defer leave()
		err := o.run(ctx, attended)
		if err == nil {
			err = o.verify(ctx)
		}
		if err == nil {
			err = s.run(ctx, storm)
		}
		if err != nil {
			fail(err)
		}
	})
	tasks.Go(func() { m.watch(storm, duration) })
	w.run(ctx, storm)
	tasks.Wait()

	err = context.Cause(ctx)
	if err == nil {
		err = errors.Join(c.waitHealthy(ctx), w.verify(ctx), n.verify(), m.verify())
	}
	w.report(os.Stdout)
	n.report(os.Stdout)
	o.report(os.Stdout)
	s.report(os.Stdout)
	m.report(os.Stdout)
	return err
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// insist repeats try until it succeeds, and gives up after patience.
func insist(ctx context.Context, try func() error) error {
	for deadline := time.Now().Add(patience); ; {
		err := try()
		switch {
		case err == nil:
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("no progress in %s: %w", patience, err)
		case !pause(ctx, 50*time.Millisecond):
			return context.Cause(ctx)
		}
	}
}
