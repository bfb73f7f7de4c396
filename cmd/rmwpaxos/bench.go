package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/rmwpaxos/rmwpaxos/bench"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

type benchCmd struct {
	bench.Options
	Durability string   `enum:"auto,dax,page,volatile" default:"volatile" placeholder:"MODE" help:"As for serve (default ${default})."`
	Fabric     string   `enum:"udp,verbs" default:"udp" placeholder:"KIND" help:"udp or verbs (default ${default})."`
	Hosts      []string `group:"Fast write" env:"RMWPAXOS_BENCH_HOSTS" placeholder:"HOST:PORT" help:"Run the other replicas on these bench-hosts."`
	rdmaFlags  `group:"RDMA"`

	// A setting meant for other commands must not aim the load at a cluster in use.
	Addr        addressList `group:"Running cluster" env:"RMWPAXOS_BENCH_ADDR" placeholder:"HOST:PORT,…" help:"Load this running cluster instead."`
	KeyFile     string      `group:"Running cluster" placeholder:"PATH" help:"The key of that cluster, or of --hosts."`
	accessFlags `group:"Running cluster"`
}

func (benchCmd) Help() string {
	return `Example:

	rmwpaxos bench fast-write
	rmwpaxos bench fast-write --hosts 10.0.0.2,10.0.0.3 --key-file bench.key --fabric verbs --out report
	rmwpaxos bench counter --addr 10.0.0.1:6380 --duration 5s

With --addr the keys have a prefix of their own, and are deleted afterwards. With --rate, latency counts from when each operation was due. Data files go to /dev/shm if they are volatile and it has 8 GiB free, or else to the temporary directory.

Workloads:

` + bench.Describe()
}

// Validate makes bad values a matter of usage.
func (c benchCmd) Validate() error {
	if c.ClusterKey && len(c.Addr.Addrs) > 0 {
		return errors.New("--cluster-key starts a cluster of its own; for a running one, give --key-file")
	}
	o, err := c.options()
	return cmp.Or(err, o.Check())
}

func (c benchCmd) options() (o bench.Options, err error) {
	o = c.Options
	o.Workloads = admin.SplitList(strings.ToLower(strings.Join(c.Workloads, ",")))
	if len(o.Workloads) == 0 {
		return o, errors.New("name a workload, such as fast-write")
	}
	o.Durability, o.Fabric, o.KeyFile, o.RDMA = c.Durability, c.Fabric, c.KeyFile, c.verbs()
	if len(c.Addr.Addrs) > 0 {
		o.Running = &admin.Endpoint{Addrs: c.Addr.Addrs}
	}
	if o.Hosts, err = admin.HostPorts(bench.HostPort, c.Hosts...); err != nil {
		return o, fmt.Errorf("--hosts: %w", err)
	}
	return o, nil
}

func echoCommand(binary string) []string { return []string{binary, "bench-echo"} }

func (c benchCmd) Run(ctx context.Context) error {
	o, err := c.options()
	if err != nil {
		return err
	}
	if o.Binary, err = os.Executable(); err != nil {
		return err
	}
	o.Echo = echoCommand(o.Binary)
	if len(c.Addr.Addrs) > 0 {
		endpoint, err := clientFlags{c.Addr, c.accessFlags}.endpoint()
		if err != nil {
			return err
		}
		o.Running = &endpoint
	}
	return bench.Run(ctx, o)
}

// benchEchoCmd is the far end of the baseline in `bench fast-write`.
type benchEchoCmd struct{}

func (benchEchoCmd) Run() error { return bench.Echo(os.Stdin, os.Stdout) }

func workloadNames() (names []string) {
	for line := range strings.Lines(bench.Describe()) {
		names = append(names, strings.Fields(line)[0])
	}
	return names
}
