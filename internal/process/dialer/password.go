package dialer

import (
	"context"
	"errors"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const lockoutAdvice = "the replicas refuse this client's password, so it cannot follow changes of the members; give it the current one, in PasswordFile"

func (c *Client) readPassword() error {
	if c.config.PasswordFile == "" {
		return nil
	}
	password, err := secret.ReadPassword(c.config.PasswordFile)
	if err != nil {
		return fmt.Errorf("the password file: %w", err)
	}
	c.password.Store(&password)
	return nil
}

// endpoint is the configured one, with the current password.
func (c *Client) endpoint() admin.Endpoint {
	endpoint := c.config.Endpoint
	endpoint.Password = *c.password.Load()
	return endpoint
}

func (c *Client) noteLockout(now bool) {
	switch before := c.lockedOut.Swap(now); {
	case now && !before:
		c.config.Log.Warn("attention", "advice", lockoutAdvice)
	case before && !now:
		c.config.Log.Info("the replicas accept this client's password again")
	}
}

// Do is the loop's. Since a client has no log by default, a request that finds no quorum names a refused password too.
func (c *Client) Do(ctx context.Context, requests []*register.Request) {
	if c.Loop.Do(ctx, requests); !c.lockedOut.Load() {
		return
	}
	for _, r := range requests {
		if errors.Is(r.Err, register.ErrUnavailable) || errors.Is(r.Err, register.ErrUncertain) {
			r.Err = fmt.Errorf("%w; %s", r.Err, lockoutAdvice)
		}
	}
}
