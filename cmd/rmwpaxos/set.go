package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// storeFlags are shared by set and cas. RMWPAXOS_TTL is that of lock, whose command must not inherit it as an expiry.
type storeFlags struct {
	keyFlags
	TTL *time.Duration `env:"RMWPAXOS_SET_TTL" placeholder:"DURATION" help:"Let the key expire."`
}

// Validate makes bad values a matter of usage.
func (f storeFlags) Validate() error {
	if f.TTL != nil && *f.TTL < time.Millisecond {
		return fmt.Errorf("--ttl %v is too short; use at least 1ms, or leave it out to keep the key", *f.TTL)
	}
	return nil
}

type setCmd struct {
	storeFlags
	IfAbsent bool   `help:"Store only if the key is absent."`
	Key      string `arg:"" help:"The key."`
	Value    string `arg:"" help:"The value, or - for all of standard input."`
}

func (setCmd) Help() string {
	return `A dash reads standard input.

Example:

	rmwpaxos set greeting hello --ttl 1d
	rmwpaxos set config - < config.json

Exits with 3 if --if-absent finds the key.`
}

func (c setCmd) Run(ctx context.Context) error {
	if c.IfAbsent {
		return c.store(ctx, c.Key, c.Value, "exists", "NX")
	}
	return c.store(ctx, c.Key, c.Value, "")
}

type casCmd struct {
	storeFlags
	Key string `arg:"" help:"The key."`
	Old string `arg:"" help:"The value that it must have."`
	New string `arg:"" help:"The value to store, or - for all of standard input."`
}

func (casCmd) Help() string {
	return `Example:

	rmwpaxos cas mode blue green

Exits with 3, and changes nothing, if the key is absent or has another value. Without --ttl the key no longer expires.`
}

func (c casCmd) Run(ctx context.Context) error {
	return c.store(ctx, c.Key, c.New, "is absent or has another value", "IFEQ", c.Old)
}

// store sends SET with a condition. If that does not hold, unmet says what is the matter with the key.
func (f storeFlags) store(ctx context.Context, key, value, unmet string, condition ...string) (err error) {
	if value == "-" {
		if value, err = readValue(ctx); err != nil {
			return err
		}
	}
	args := append([]string{key, value}, condition...)
	if f.TTL != nil {
		args = append(args, "PX", strconv.FormatInt(f.TTL.Milliseconds(), 10))
	}
	reply, err := f.send(ctx, "SET", args...)
	switch {
	case err != nil:
		return err
	case reply.Kind == resp.Null:
		return failure{fmt.Errorf("the key %q %s, so nothing was stored", key, unmet), "conflict", exitConflict}
	}
	return printResult(f.JSON, string(reply.Bytes))
}

func readValue(ctx context.Context) (string, error) {
	defer exitIfInterrupted(ctx)()
	value, err := io.ReadAll(io.LimitReader(os.Stdin, register.MaxValue+1))
	if len(value) > register.MaxValue {
		err = fmt.Errorf("the value is over the limit of %s before compression", units.Size(register.MaxValue))
	}
	return string(value), err
}

// exitIfInterrupted is for a read or a write on a pipe, which nothing else would end at Ctrl-C.
func exitIfInterrupted(ctx context.Context) (stop func() bool) {
	return context.AfterFunc(ctx, func() { os.Exit(exitFailure) })
}
