// Package bench is `rmwpaxos bench`: the fast write beside the network's baseline,
// the experiments of the RMWPaxos paper, and the figures that the project holds itself to.
//
// It is one of the server's parts. The root package rmwpaxos is the supported API.
package bench

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
)

const (
	fewestRegisters = 1000
	mostRegisters   = 10_000_000
)

// Options are the command's arguments and flags.
type Options struct {
	Workloads []string `arg:"" name:"workload" help:"One or more of those listed above."`
	rig.Settings
	Registers  units.Count `default:"1M" placeholder:"N" help:"The most keys in a workload (default ${default})."`
	ClusterKey bool        `help:"Also measure fast-write with encryption."`
	FastWrite  `group:"Fast write"`

	// Echo is a command that runs Echo.
	Echo []string `kong:"-"`
}

func (o Options) experiments() []rig.Experiment {
	return []rig.Experiment{
		{Name: "fast-write", Title: "a write in one round trip, beside a bare exchange of datagrams", Run: o.fastWrite},
		{Name: "embedded", Title: "one embedded caller's writes, reads, first writes and locks, beside a bare exchange", Run: o.embedded},
		{Name: "dial", Title: "the same through a Dial client", Run: o.dial},
		{Name: "paced", Title: "one embedded write every 3 ms, with peers that always poll, beside a bare exchange", Run: o.paced},
		{Name: "counter", Title: "one counter, 1 to 512 clients through one replica", Run: counter},
		{Name: "value-size", Title: "one value of 8 B to 64 KiB, 16 clients through one replica", Run: valueSize},
		{Name: "readers", Title: "one writer and 1 to 1,024 readers on all replicas, by read retries X", Run: readers},
		{Name: "writers", Title: "one register, 1 to 512 clients on all replicas", Run: writers},
		{Name: "registers", Title: "1 to 1,000,000 registers with Pareto access, 512 clients on all replicas", Run: o.registers},
		{Name: "replicas", Title: "3 to 9 replicas, 64 clients", Run: replicas},
		{Name: "failures", Title: "latency over time while two of five replicas are killed", Run: failures},
		{Name: "kill", Title: "the pause for the others' clients when one of three replicas is killed", Run: kill},
		{Name: "contention", Title: "64 writers of one key, through one replica and through all three", Run: contention},
		{Name: "read-bytes", Title: "bytes between replicas for a read of a settled value", Run: readBytes},
		{Name: "cost", Title: "CPU time and datagrams per operation", Run: cost},
		{Name: "loops", Title: "throughput, CPU time and waiting with 1 to 16 loops", Run: loops},
		{Name: "idle", Title: "CPU time of idle replicas", Run: idle},
		rig.VersusRedis,
		{Name: "million", Title: "first writes, memory and restart with many registers", Run: o.million},
		{Name: "restart", Title: "a restart with many registers, after a kill under load", Run: o.restart},
		{Name: "members", Title: "3 to 5 to 3 other voters, under increments and deletes", Run: members},
		{Name: "replace", Title: "replacing a member that holds many registers", Run: o.replace},
	}
}

// ReportedError is the error of a run that has printed its report.
type ReportedError = rig.ReportedError

// Describe lists the workloads.
func Describe() string { return rig.Describe(Options{}.experiments()) }

// Check refuses unknown workloads, and flags that are out of range.
func (o Options) Check() error {
	if _, err := rig.Choose(o.experiments(), o.Workloads); err != nil {
		return err
	}
	if o.Registers < fewestRegisters || o.Registers > mostRegisters {
		return fmt.Errorf("--registers %d is out of range; use %d to %d", o.Registers, fewestRegisters, mostRegisters)
	}
	return cmp.Or(o.checkFastWrite(), o.Settings.Check())
}

// Run runs the workloads, prints their tables and saves their plots. A slow figure is no error; a wrong value is.
func Run(ctx context.Context, o Options) error {
	name := o.Workloads[0]
	if len(o.Workloads) > 1 || name == "all" {
		name = "report"
	}
	o.ClusterKey = o.ClusterKey || slices.Contains(o.Workloads, "all")
	chosen, err := rig.Choose(o.experiments(), o.Workloads)
	if err != nil {
		return err
	}
	return rig.Run(ctx, o.Settings, name, chosen)
}

// Echo is the far end of the baseline. It runs until in ends.
func Echo(in io.Reader, out io.Writer) error { return baseline.Echo(in, out) }
