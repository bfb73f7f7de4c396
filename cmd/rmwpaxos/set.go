package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

type setCmd struct {
	clientFlags
	Key   string `arg:"" help:"The key."`
	Value string `arg:"" help:"The value, or - for all of standard input."`
}

func (setCmd) Help() string {
	return `Example:

	rmwpaxos set greeting hello
	rmwpaxos set config - < config.json`
}

func (c setCmd) Run(ctx context.Context) error {
	if c.Value == "-" {
		// Nothing else would end the read at Ctrl-C.
		stop := context.AfterFunc(ctx, func() { os.Exit(exitFailure) })
		value, err := io.ReadAll(io.LimitReader(os.Stdin, register.MaxValue+1))
		stop()
		if err != nil {
			return err
		}
		if len(value) > register.MaxValue {
			return fmt.Errorf("the value is over the limit of %s before compression", units.Size(register.MaxValue))
		}
		c.Value = string(value)
	}
	return c.write(ctx, "SET", c.Key, c.Value)
}
