package resp

import (
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

// guessInterval spaces the MOVED replies of a replica that is cut off. Two such replicas
// may guess each other, and some libraries follow MOVED without a pause or a limit.
const guessInterval = 100 * time.Millisecond

var errCutOff = fmt.Errorf("%w: this replica is cut off from the quorum; try another", register.ErrUnavailable)

// steering is what a connection has been told about other replicas.
type steering struct {
	// homes is the view whose hash slots the client has asked for, if it has.
	homes *directory.View
	// guessed is when it was last sent to a replica by guess.
	guessed time.Time
}

// Direct replaces what clients are told, and announces the change to Sentinel's subscribers. Calls must not overlap.
func (s *Server) Direct(v *directory.View) {
	if v.Equal(s.view.Load()) {
		return
	}
	s.view.Store(v)
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		if c.listening {
			c.interruptRead()
		}
	}
}

// freshView is for answers that a client will rely on for long.
func (s *Server) freshView() *directory.View {
	if s.config.Survey != nil {
		s.config.Survey()
	}
	return s.view.Load()
}

// redirect refuses a command on a key with MOVED, if a Cluster client should go elsewhere.
//
// A plain client cannot follow MOVED, and looks like any other. So a replica that serves says it only
// on a connection that was told that this is the key's home, after that has ceased to be true.
// RMW.ONCE is spared that, since clients route it by its id and would come back.
func (c *conn) redirect(call *command.Call) error {
	v := c.server.view.Load()
	if v.Standing == directory.CutOff {
		if !c.mayWait() {
			return errHeld
		}
		v = c.server.freshView()
	}
	serving := v.Standing == directory.Serving
	if v.Standing == directory.Starting || serving && (c.homes == nil || c.homes == v || call.Spec.Wraps()) {
		return nil
	}
	slot := directory.SlotOf(call.Key)
	home := v.Home(slot)
	switch {
	case home == directory.Node{}, home == v.Self, serving && c.homes.Home(slot) != v.Self:
		return nil
	case v.Standing == directory.CutOff && time.Since(c.guessed) < guessInterval:
		return errCutOff
	case v.Standing == directory.CutOff:
		c.guessed = time.Now()
		c.dismiss(errCutOff)
	}
	return command.Refusal(fmt.Sprintf("%s%d %s:%d", movedCode, slot, home.Host, home.Port))
}

// dismiss ends a connection whose request has failed because this replica is cut off. Some Sentinel clients ask
// for the master only when they connect. They look like plain ones, so those are spared in a cluster that has none.
func (c *conn) dismiss(cause error) {
	v := c.server.view.Load()
	if v.Standing == directory.CutOff && v.SentinelUsed && len(v.Others) > 0 &&
		(errors.Is(cause, register.ErrUnavailable) || errors.Is(cause, register.ErrUncertain)) {
		c.quitting = true
	}
}
