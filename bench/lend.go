package bench

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

// HostPort is that of `rmwpaxos bench-host`, for an address that is given without one.
const HostPort = remote.Port

// Loan has the flags of `rmwpaxos bench-host`.
type Loan struct {
	Listen  string `env:"RMWPAXOS_BENCH_LISTEN" default:"127.0.0.1:7950" placeholder:"HOST:PORT" help:"The address to measure (default ${default})."`
	KeyFile string `placeholder:"PATH" help:"The key that callers must have."`
	Dir     string `placeholder:"DIR" help:"Where data files go."`
}

// Lend serves benchmarks on other hosts until ctx ends. binary is the path of rmwpaxos, and echo a command that runs Echo.
func (l Loan) Lend(ctx context.Context, binary string, echo []string, rdma fabric.VerbsOptions, log *slog.Logger) error {
	keys, err := secret.ReadKeys(l.KeyFile)
	if err != nil {
		return fmt.Errorf("--key-file: %w", err)
	}
	hostPort, err := admin.HostPort(l.Listen, HostPort)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	addr, err := net.ResolveTCPAddr("tcp", hostPort)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if keys == nil && !addr.IP.IsLoopback() {
		return fmt.Errorf("--listen %s is beyond loopback, which needs --key-file (from `rmwpaxos keygen`)", l.Listen)
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	defer func() { _ = listener.Close() }()
	log.Info("waiting for `rmwpaxos bench fast-write --hosts` or `rmwpaxos qualify --peer`", "address", listener.Addr())
	return rig.Lend(ctx, &remote.Agent{Keys: keys, Binary: binary, Echo: echo, RDMA: rdma, Log: log}, l.Dir, listener)
}

// WithStopwatch lets fast-write time a replica's answers through its HTTP pages. Call it before the replica starts.
func WithStopwatch(pages func(*replica.Replica) http.Handler) func(*replica.Replica) http.Handler {
	return rig.WithStopwatch(pages)
}
