package main

import "context"

type delCmd struct {
	keyFlags
	Keys []string `arg:"" name:"key" help:"The keys, which are deleted one by one."`
}

func (delCmd) Help() string {
	return `Example:

	rmwpaxos del greeting visits`
}

func (c delCmd) Run(ctx context.Context) error { return c.count(ctx, "DEL", c.Keys...) }
