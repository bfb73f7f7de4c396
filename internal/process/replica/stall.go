package replica

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// stallTime is how long a report waits for the replica's loop, which a read from the disk or an update function can hold up.
const stallTime = 2 * time.Second

const stallAdvice = "this replica's loop hangs, so it neither votes nor serves; look for a disk that does not answer or an update function that blocks, and restart it"

var errStalled = errors.New("this replica's loop hangs")

// consult gives up on a question to the loop after limit, and asks no more until that one is answered.
func consult[Answer any](r *Replica, limit time.Duration, ask func() Answer) (answer Answer, ok bool) {
	if r.overdue.Load() > 0 {
		return answer, false
	}
	answered := make(chan Answer, 1)
	go func() { answered <- ask() }()
	// The second wait is for a process that was paused as a whole.
	for _, wait := range []time.Duration{limit, stallTime / 10} {
		select {
		case answer = <-answered:
			return answer, true
		case <-time.After(wait):
		}
	}
	r.log.Warn("attention", "advice", stallAdvice)
	r.overdue.Add(1)
	go func() {
		<-answered
		r.overdue.Add(-1)
	}()
	return answer, false
}

// look returns the replica's status. If its loop hangs, that is the last one seen, without a vote or a quorum.
func (r *Replica) look() (state core.Status, stalled bool) {
	if fresh, ok := consult(r, stallTime, r.loop.Status); ok {
		r.lastSeen.Store(&fresh)
		return fresh, false
	}
	if state = *r.lastSeen.Load(); state.Standing == core.Voter {
		state.Standing = core.Starting
	}
	state.Quorum = false
	return state, true
}

// probe is Probe, and ends even if the loop hangs.
func (r *Replica) probe(ctx context.Context) error {
	if err, ok := consult(r, r.timeout()+stallTime, func() error { return Probe(ctx, r) }); ok {
		return err
	}
	return errStalled
}

func (r *Replica) timeout() time.Duration { return cmp.Or(r.config.Timeout, core.DefaultTimeout) }
