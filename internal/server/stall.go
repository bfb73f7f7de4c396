package server

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/replica"
)

// stallTime is how long a report waits for the replica's loop, which a disk or an update function can hold up.
const stallTime = 2 * time.Second

const stallAdvice = "this replica's loop hangs, so it neither votes nor serves; look for a disk that does not answer or an update function that blocks, and restart it"

var errStalled = errors.New("this replica's loop hangs")

// consult gives up on a question to the loop after limit, and asks no more until that one is answered.
func consult[Answer any](s *Server, limit time.Duration, ask func() Answer) (answer Answer, ok bool) {
	if s.overdue.Load() > 0 {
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
	s.log.Warn("attention", "advice", stallAdvice)
	s.overdue.Add(1)
	go func() {
		<-answered
		s.overdue.Add(-1)
	}()
	return answer, false
}

// look returns the replica's status. If its loop hangs, that is the last one seen, without a vote or a quorum.
func (s *Server) look() (r replica.Status, stalled bool) {
	if fresh, ok := consult(s, stallTime, s.replica().Status); ok {
		s.lastSeen.Store(&fresh)
		return fresh, false
	}
	if r = *s.lastSeen.Load(); r.Standing == node.Voter {
		r.Standing = node.Starting
	}
	r.Quorum = false
	return r, true
}

// probe is Probe, and ends even if the loop hangs.
func (s *Server) probe(ctx context.Context) error {
	if err, ok := consult(s, s.timeout()+stallTime, func() error { return Probe(ctx, s) }); ok {
		return err
	}
	return errStalled
}

func (s *Server) timeout() time.Duration { return cmp.Or(s.config.Timeout, node.DefaultTimeout) }
