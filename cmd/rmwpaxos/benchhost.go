package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/rmwpaxos/rmwpaxos/bench"
)

type benchHostCmd struct {
	bench.Loan
	rdmaFlags `group:"RDMA"`
}

func (benchHostCmd) Help() string {
	return `Example:

	rmwpaxos bench-host --listen 10.0.0.2 --key-file bench.key --dir /mnt/pmem

For a caller with the same key, it runs a scratch replica and the far end of the baseline, on free ports.
It serves one caller at a time, and removes everything when that one leaves. Ctrl-C stops it.`
}

// Validate makes bad values a matter of usage.
func (c benchHostCmd) Validate() error { return c.verbs().Check() }

func (c benchHostCmd) Run(ctx context.Context) error {
	if info, err := os.Stat(c.Dir); c.Dir != "" && (err != nil || !info.IsDir()) {
		return errors.Join(fmt.Errorf("--dir %s is not a directory; name one on the medium to measure", c.Dir), err)
	}
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	return c.Lend(ctx, binary, echoCommand(binary), c.verbs(), slog.New(slog.NewTextHandler(os.Stderr, nil)))
}
