// Command failover measures Redis libraries in Sentinel and Cluster mode, set up as docs/failover.md says:
//
//	go run ./bench/failover [WORKLOAD...]
//
// It is a program of its own, so that the server does not depend on the libraries.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

var experiments = []rig.Experiment{
	{Name: "sentinel", Title: "Sentinel clients when their master is killed or frozen", Run: func(s *rig.Session) error { return recovery(s, true) }},
	{Name: "cluster", Title: "Cluster clients when one of three replicas is killed or frozen", Run: func(s *rig.Session) error { return recovery(s, false) }},
	{Name: "redis-sentinel", Title: "the same Sentinel clients on Redis", Run: redisRecovery},
	{Name: "homes", Title: "fast writes and a hot key through go-redis's Cluster client", Run: homes},
}

type options struct {
	Workloads []string `arg:"" name:"workload" default:"all" help:"One or more of the above (default ${default})."`
	rig.Settings
	Server string `type:"existingfile" placeholder:"PATH" help:"The rmwpaxos binary (default: build it from this source tree)."`
}

// Validate makes bad values a matter of usage.
func (o options) Validate() error {
	if _, err := rig.Choose(experiments, o.Workloads); err != nil {
		return err
	}
	return o.Check()
}

func main() {
	var o options
	kong.Parse(&o, kong.Name("failover"), kong.Vars{"duration": "1s"}, kong.Description("Workloads:\n\n"+rig.Describe(experiments)))
	if err := o.run(); err != nil {
		fmt.Fprintln(os.Stderr, "failover:", err)
		os.Exit(1)
	}
}

func (o options) run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if o.Binary, o.Durability, o.Fabric = o.Server, "volatile", "udp"; o.Binary == "" {
		dir, err := os.MkdirTemp("", "rmwpaxos-failover-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		o.Binary = filepath.Join(dir, "rmwpaxos")
		if output, err := exec.CommandContext(ctx, "go", "build", "-o", o.Binary, "github.com/rmwpaxos/rmwpaxos/cmd/rmwpaxos").CombinedOutput(); err != nil {
			return fmt.Errorf("building rmwpaxos (run this in the source tree, or give --server): %w\n%s", err, output)
		}
	}
	chosen, _ := rig.Choose(experiments, o.Workloads) // Validate has passed them.
	return rig.Run(ctx, o.Settings, "failover", chosen)
}
