package lease

import (
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Clients that only try share one place, so that waiters cannot starve them. With a place
// for each, those that never come back, or come as a new owner, would fill the queue.
const (
	// pollers stands where a place has the hash of its owner.
	pollers = 0
	// pollersLife is short, since a single refused try may delay the waiters by as much.
	pollersLife = 1000
)

// Try is Acquire for an owner that does not wait, but may try again. It can
// ask for a write although it is refused, and then next is old with another queue.
func Try(buf []byte, old register.Value, env register.Env, owner []byte, ttl int64) (next register.Value, write bool, token uint64, outcome Outcome) {
	w := Waiter{Owner: owner, queue: slices.Collect(places(old, env.Time))}
	at := slices.IndexFunc(w.queue, func(p place) bool { return p.owner == pollers })
	if at == 0 && old.Kind == register.Absent {
		next, token, outcome = Acquire(buf, register.Value{}, env, owner, ttl)
		w.queue = w.queue[1:]
		return w.granted(next, old, env), true, token, outcome
	}
	if next, token, outcome = Acquire(buf, old, env, owner, ttl); outcome != Taken || len(w.queue) == 0 {
		return next, outcome == Done, token, outcome
	}
	switch shared := (place{pollers, env.Now + pollersLife}); {
	case at >= 0 && shared.until-w.queue[at].until >= pollersLife/4:
		w.queue[at] = shared
	case at < 0 && len(w.queue) < w.capacity(old, env):
		w.queue = append(w.queue, shared)
	default:
		return next, false, 0, Taken
	}
	next, write = w.withQueue(old, env)
	return next, write, 0, Taken
}
