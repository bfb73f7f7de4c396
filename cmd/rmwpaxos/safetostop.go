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
	Wait time.Duration `placeholder:"DURATION" help:"Keep asking for this long."`
}

func (safeToStopCmd) Help() string {
	return `It exits with 0 if a quorum remains without the one at --addr. Ask and stop one at a time.

Example:

	rmwpaxos safe-to-stop --addr 10.0.0.1:6380 --wait 5m && systemctl restart rmwpaxos

A voter is safe to stop if a read through it succeeds, and a majority of the voters, without it, answers a new heartbeat. Each of those must vote, be in the same epoch and have no damaged slot; during a change that holds for the old and for the new voters. For a replica without a vote the read is enough. One of only one or two voters is never safe to stop, so --wait ends at once. A replica that has no cluster or no quorum, or hangs, cannot tell and says no. A full store is no obstacle.

The answer reserves nothing. It shows that the others reach this replica, not that they reach each other. With --json it has "name", "safe", "reason" and "too_few_voters". The probe /safe-to-stop and the Redis command RMW.SAFETOSTOP give the same answer.`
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
