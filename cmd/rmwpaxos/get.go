package main

import (
	"context"
	"fmt"
	"os"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

type getCmd struct {
	clientFlags
	Raw bool   `help:"Print the value's bytes alone, without a newline after them."`
	Key string `arg:"" help:"The key."`
}

func (getCmd) Help() string {
	return `Exits with 1 if the key is absent.

Example:

	rmwpaxos get visits`
}

func (c getCmd) Run(ctx context.Context) error {
	conn, err := c.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	reply, err := conn.Do(ctx, "GET", c.Key)
	if err != nil {
		return err
	}
	if reply.Kind == resp.Null {
		return fmt.Errorf("there is no key %q", c.Key)
	}
	value := reply.Bytes
	if !c.Raw {
		value = append(value, '\n')
	}
	_, err = os.Stdout.Write(value)
	return err
}
