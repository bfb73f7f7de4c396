package main

import (
	"context"
	"errors"
	"os"

	"github.com/rmwpaxos/rmwpaxos/bench"
)

type benchCmd struct {
	bench.Options
	Durability string `enum:"auto,dax,page,volatile" default:"volatile" placeholder:"MODE" help:"auto, dax, page or volatile, for the replicas that it starts (default ${default})."`
	Fabric     string `enum:"udp,verbs" default:"udp" placeholder:"KIND" help:"udp or verbs (default ${default})."`

	// A setting meant for other commands must not aim the load at a cluster in use.
	Addr         addressList `group:"Running cluster" env:"RMWPAXOS_BENCH_ADDR" placeholder:"HOST:PORT,…" help:"Load these replicas instead of starting any. The keys have a prefix of their own, and are deleted afterwards."`
	KeyFile      string      `group:"Running cluster" placeholder:"PATH" help:"The cluster key, for fast-write."`
	PasswordFile string      `group:"Running cluster" placeholder:"PATH" help:"File with the client password."`
	TLS          bool        `group:"Running cluster" help:"Connect with TLS."`
	TLSCA        string      `group:"Running cluster" name:"tls-ca" placeholder:"PATH" help:"Trust the certificates in this PEM file, not the system's. Implies --tls."`
}

func (benchCmd) Help() string {
	return "Workloads:\n\n" + bench.Describe() + `

Example:

	rmwpaxos bench fast-write
	rmwpaxos bench counter --addr 10.0.0.1:6380 --duration 5s`
}

// Validate makes bad values a matter of usage.
func (c benchCmd) Validate() error {
	if c.ClusterKey && len(c.Addr) > 0 {
		return errors.New("--cluster-key starts a cluster of its own; for a running one, give --key-file")
	}
	return c.Check()
}

func (c benchCmd) Run(ctx context.Context) (err error) {
	o := c.Options
	o.Durability, o.Fabric, o.KeyFile = c.Durability, c.Fabric, c.KeyFile
	if o.Binary, err = os.Executable(); err != nil {
		return err
	}
	o.Echo = []string{o.Binary, "bench-echo"}
	if len(c.Addr) > 0 {
		endpoint, err := clientFlags{Addr: c.Addr, PasswordFile: c.PasswordFile, TLS: c.TLS, TLSCA: c.TLSCA}.endpoint()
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
