//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// voters has the id of each voter, by its name.
type voters map[string]string

// configuration has the same voters twice, unless they are changing.
type configuration struct{ present, next voters }

func (c configuration) is(present, next voters) bool {
	return maps.Equal(c.present, present) && maps.Equal(c.next, next)
}

func configurationOf(status admin.Status) configuration {
	c := configuration{voters{}, voters{}}
	for _, m := range status.Members {
		if m.Voter && !m.Joining {
			c.present[m.Name] = m.ID
		}
		if m.Voter && !m.Leaving {
			c.next[m.Name] = m.ID
		}
	}
	return c
}

// configuration returns one in which a quorum has answered during the call.
func (c *cluster) configuration(ctx context.Context) (found configuration, err error) {
	turn := 0
	err = insist(ctx, func() error {
		serving := c.serving()
		turn++
		r := serving[turn%len(serving)]
		// A replica may learn of an epoch through the very read that tests its quorum. A second report shows that.
		first, err := c.endpoint(r).Status(ctx)
		if err != nil {
			return err
		}
		second, err := c.endpoint(r).Status(ctx)
		if err == nil && (!first.Quorum || first.Epoch != second.Epoch) {
			err = fmt.Errorf("replica %s has no quorum in epoch %d: %s %q", r.name, first.Epoch, first.Summary, first.Advice)
		}
		found = configurationOf(first)
		return err
	})
	return found, err
}

var errUnderWay = errors.New("the change of voters is still under way")

// judge compares a configuration with the result of a command that was to turn before into after.
// It reports whether the change is complete.
func judge(result outcome, before, after voters, seen configuration) (complete bool, _ error) {
	switch {
	case seen.is(after, after) && (result == succeeded || result == uncertain):
		return true, nil
	case seen.is(before, before) && result != succeeded:
		return false, nil
	case seen.is(before, after) && result == uncertain:
		return false, errUnderWay
	}
	return false, fmt.Errorf("the change from %v to %v %s, but the voters are %v, and will be %v",
		before, after, [outcomes]string{"succeeded", "was refused", "is uncertain", "was not sent"}[result], seen.present, seen.next)
}
