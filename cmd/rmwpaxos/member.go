package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const (
	progressPoll = 200 * time.Millisecond
	// driverSilence is how long the replica that drives a change may show no sign of life.
	driverSilence = 6 * time.Second
)

type memberCmd struct {
	clientFlags
	List    memberListCmd    `cmd:"" help:"List the members."`
	Add     memberAddCmd     `cmd:"" help:"Make a running replica a voter."`
	Remove  memberRemoveCmd  `cmd:"" help:"Take a replica's vote away."`
	Replace memberReplaceCmd `cmd:"" help:"Move a vote to NEW, or to a wiped OLD."`
}

func (memberCmd) Help() string {
	return `If a change "may still take effect", run it again.

Example:

	rmwpaxos member add d

The cluster serves throughout. A member is given by its name, or by its id from "rmwpaxos member list". A change that would leave no live quorum is refused. A replica that has just started is waited for, up to the --timeout of the one that is asked.

A change that "will not take effect" was not begun, and never will be. One that "may still take effect" may be finished by the replicas; this also follows Ctrl-C, a lost connection, or 6 s of silence. Running it again finishes it, or says that the member is a voter already, or is none.

A Redis client can send RMW.MEMBER ADD, REMOVE or REPLACE. The reply is OK, UNCERTAIN if the change may still take effect, or TRYAGAIN or ERR if it will not.`
}

type memberListCmd struct{ reportFlags }

func (memberListCmd) Help() string {
	return `Example:

	rmwpaxos member list --json`
}

func (c memberListCmd) Run(ctx context.Context, member *memberCmd) error {
	endpoint, err := member.endpoint()
	if err != nil {
		return err
	}
	status, err := endpoint.Status(ctx)
	switch {
	case err != nil:
		return err
	case c.JSON:
		return printJSON(status.Members)
	}
	return printMembers(os.Stdout, status.Members)
}

type memberAddCmd struct {
	Name string `arg:"" help:"A replica that was started with --join."`
}

func (memberAddCmd) Help() string {
	return `Example:

	rmwpaxos serve --name d --data d.rmw --listen 127.0.0.1:6383 --gossip 127.0.0.1:7952 --join 127.0.0.1:7946 &
	rmwpaxos member add d`
}

func (c memberAddCmd) Run(ctx context.Context, member *memberCmd) error {
	return member.change(ctx, "ADD", c.Name)
}

type memberRemoveCmd struct {
	Name string `arg:"" help:"A voter, running or not."`
}

func (memberRemoveCmd) Help() string {
	return `Example:

	rmwpaxos member remove d

The replica goes on serving clients until it is stopped.`
}

func (c memberRemoveCmd) Run(ctx context.Context, member *memberCmd) error {
	return member.change(ctx, "REMOVE", c.Name)
}

type memberReplaceCmd struct {
	Old string `arg:"" help:"The voter to remove."`
	New string `arg:"" optional:"" help:"The replica to add. Without it, the new replica named OLD."`
}

func (memberReplaceCmd) Help() string {
	return `Example, after starting c again on an empty disk:

	rmwpaxos member replace c`
}

func (c memberReplaceCmd) Run(ctx context.Context, member *memberCmd) error {
	if c.New == "" {
		return member.change(ctx, "REPLACE", c.Old)
	}
	return member.change(ctx, "REPLACE", c.Old, c.New)
}

func (c *memberCmd) change(ctx context.Context, args ...string) error {
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	conn, err := endpoint.Connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	endpoint = endpoint.Only(conn.Addr)

	err = showProgress(ctx, endpoint, func(ctx context.Context) error { return conn.ChangeMembers(ctx, args...) })
	if reply, _ := errors.AsType[resp.Error](err); reply.Is(register.ErrUncertain) {
		return fmt.Errorf("%w; run the command again to settle it", err)
	}
	if errors.Is(err, register.ErrUncertain) {
		return fmt.Errorf("%w; the change may still take effect: if it has begun, the replicas finish it by themselves; "+
			"stop no replica for it yet, and run the command again to settle it", err)
	}
	if err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), "ERR "))
	}
	fmt.Println("The change is complete.")
	if status, err := conn.Status(ctx); err == nil {
		var voters []string
		for _, m := range status.Members {
			if m.Voter {
				voters = append(voters, m.Name)
			}
		}
		fmt.Printf("Voters in epoch %d: %s\n", status.Epoch, strings.Join(voters, ", "))
	}
	return nil
}

// showProgress runs change, and ends it if the replica that drives it stops answering.
func showProgress(ctx context.Context, driver admin.Endpoint, change func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	done := make(chan error, 1)
	go func() {
		err := change(ctx)
		if errors.Is(err, register.ErrUncertain) && ctx.Err() != nil {
			err = fmt.Errorf("%w: %w", register.ErrUncertain, context.Cause(ctx))
		}
		done <- err
		// A question about the progress must not hold up the result.
		cancel(nil)
	}()

	bar := progressbar.NewOptions(100, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionClearOnFinish(),
		progressbar.OptionSetDescription("copying registers"), progressbar.OptionSetVisibility(term.IsTerminal(int(os.Stderr.Fd()))))
	defer func() { _ = bar.Finish() }()
	for shown, heard := -1, time.Now(); ; {
		select {
		case err := <-done:
			return err
		case <-time.After(progressPoll):
		}
		status, err := driver.Status(ctx)
		if err != nil || slices.Contains(status.Hazards, admin.Loop) {
			if time.Since(heard) > driverSilence {
				cancel(fmt.Errorf("the replica at %s has stopped answering", driver.Addrs[0]))
			}
			continue
		}
		if heard = time.Now(); status.Change == nil {
			continue
		}
		percent := min(int(100*status.Change.Progress), 99)
		_ = bar.Set(percent)
		if !term.IsTerminal(int(os.Stderr.Fd())) && percent/10 > shown {
			shown = percent / 10
			fmt.Fprintf(os.Stderr, "copying registers: %d%%\n", percent)
		}
	}
}
