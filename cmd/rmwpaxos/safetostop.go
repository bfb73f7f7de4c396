package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const safetyPoll = 200 * time.Millisecond

type safeToStopCmd struct {
	clientFlags
	reportFlags
	Wait time.Duration `placeholder:"DURATION" help:"Keep asking for this long (default: ask once)."`
}

func (safeToStopCmd) Help() string {
	return `Exits with 0 if the other replicas have just shown that they keep a quorum without the one at --addr, and with 1 otherwise. Ask and stop one replica at a time.

Example:

	rmwpaxos safe-to-stop --addr 10.0.0.1:6380 --wait 5m && systemctl restart rmwpaxos`
}

// Validate makes bad values a matter of usage.
func (c safeToStopCmd) Validate() error {
	if len(c.Addr.Addrs) > 1 {
		return errors.New("give --addr only the replica that is to stop, since another's answer would not hold for it")
	}
	if c.Wait < 0 {
		return fmt.Errorf("--wait %v is negative", c.Wait)
	}
	return nil
}

func (c safeToStopCmd) Run(ctx context.Context) error {
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	verdict, err := c.await(ctx, endpoint.Only(endpoint.Addrs[0]))
	switch {
	case err != nil:
	case c.JSON:
		err = printJSON(verdict)
	default:
		_, err = fmt.Println(verdict)
	}
	if err == nil && !verdict.Safe {
		return exitStatus(exitFailure)
	}
	return err
}

// await also outlasts a replica that does not listen yet.
func (c safeToStopCmd) await(ctx context.Context, endpoint admin.Endpoint) (admin.StopVerdict, error) {
	for deadline := time.Now().Add(c.Wait); ; {
		verdict, err := endpoint.SafeToStop(ctx)
		settled := verdict.Safe || verdict.TooFewVoters || errors.Is(err, admin.ErrOlderRelease)
		if settled || time.Until(deadline) < safetyPoll || !pause(ctx, safetyPoll) {
			return verdict, err
		}
	}
}
