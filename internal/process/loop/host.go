package loop

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
)

// host is an upkeep.Host that stops with a context, or with the loop. Only
// Sleep heeds the context: whatever is awaited ends within the request timeout.
type host struct {
	ctx, stopping context.Context
	with          func(func(*core.Core)) (ran bool)
}

// operator may do anything to the member, and so halts the further loops.
func (l *Loop) operator(ctx context.Context) host { return host{ctx, l.stopping, l.stepper.withAll} }

// client only makes calls and listings, and reads feeds.
func (l *Loop) client(ctx context.Context) host { return host{ctx, l.stopping, l.stepper.with} }

func (h host) run(work func(upkeep.Host) error) error {
	err := work(h)
	if errors.Is(err, upkeep.ErrStopped) && h.ctx.Err() != nil {
		return fmt.Errorf("interrupted: %w", h.ctx.Err())
	}
	return err
}

func (h host) Await(start func(c *core.Core, done func())) error {
	done := make(chan struct{})
	if !h.with(func(c *core.Core) { start(c, func() { close(done) }) }) {
		return upkeep.ErrStopped
	}
	<-done
	return nil
}

func (h host) Sleep(d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-h.ctx.Done():
	case <-h.stopping.Done():
	}
	return upkeep.ErrStopped
}
