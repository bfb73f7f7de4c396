package main

import (
	"context"
	"strconv"
)

type incrCmd struct {
	keyFlags
	Key    string `arg:"" help:"The counter. An absent one counts as 0."`
	Amount amount `arg:"" default:"1" help:"What to add (default 1)."`
}

// amount is always decimal, where kong would read 010 as 8.
type amount int64

func (a *amount) UnmarshalText(text []byte) error {
	n, err := parseInteger(string(text), 10)
	*a = amount(n)
	return err
}

func (incrCmd) Help() string {
	return `Example:

	rmwpaxos incr visits
	rmwpaxos incr stock -5`
}

func (c incrCmd) Run(ctx context.Context) error {
	return c.count(ctx, "INCRBY", c.Key, strconv.FormatInt(int64(c.Amount), 10))
}
