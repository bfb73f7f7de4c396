package sim

import (
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// lockKey is no key of the workload, whose values it cannot have.
var lockKey = &key{name: []byte("lock")}

// locks has clients contend for one lock, and checks by the true time that no two hold it at once.
type locks struct {
	w       *world
	owners  int
	tenures []*tenure
}

// tenure is what a holder relies on: from the answer that granted the
// lock, until a TTL after it sent its last request that was confirmed.
type tenure struct {
	owner       []byte
	ttl         time.Duration
	token       uint64
	from, until time.Duration
}

func (l *locks) schedule() {
	w := l.w
	for range w.profile.lockers {
		h := oneOf(w.dice, w.hosts...)
		w.duringStorm(w.workload.busyMoment(), func() { l.acquire(h, 30) })
	}
}

func (l *locks) acquire(h *host, tries int) {
	w := l.w
	l.owners++
	t, asked := &tenure{owner: fmt.Append(nil, l.owners), ttl: w.between(40*ms, 400*ms).Truncate(ms)}, w.now
	l.request(h, register.Update, func(old register.Value, env register.Env) (next register.Value, outcome lease.Outcome) {
		next, _, t.token, outcome = lease.Try(nil, old, env, t.owner, t.ttl.Milliseconds())
		return next, outcome
	}, func(granted bool) {
		if granted {
			w.count(lockTenures)
			t.from, l.tenures = w.now, append(l.tenures, t)
			l.hold(h, t, asked)
		} else if tries > 0 {
			w.duringStorm(w.upTo(30*ms), func() { l.acquire(h, tries-1) })
		}
	})
}

// hold takes a confirmation, and then renews the lock, releases it or lets it run out.
func (l *locks) hold(h *host, t *tenure, asked time.Duration) {
	w := l.w
	t.until = asked + t.ttl - leaseSlack
	rest := w.upTo(t.ttl / 2)
	if p := h.process; p != nil && w.profile.faults[pause] > 0 {
		// The renewal comes at the end of a pause, which few chance ones would hit.
		w.after(0, func() { p.pause(rest, true) })
	}
	w.duringStorm(rest, func() {
		if asked := w.now; asked < t.until && w.chance(0.6) {
			l.request(h, register.UpdateAtLeastOnce, func(old register.Value, env register.Env) (register.Value, lease.Outcome) {
				next, _, outcome := lease.Extend(old, env, t.owner, t.ttl.Milliseconds())
				return next, outcome
			}, func(renewed bool) {
				if renewed && w.now < t.until {
					w.count(lockRenewals)
					l.hold(h, t, asked)
				}
			})
		} else if w.chance(0.4) {
			t.until = min(t.until, w.now)
			l.request(h, register.Update, func(old register.Value, _ register.Env) (register.Value, lease.Outcome) {
				return register.Value{}, lease.Release(old, t.owner)
			}, func(bool) {})
		}
	})
}

// request tells done whether the operation certainly wrote, if the host lives that long.
func (l *locks) request(h *host, mode register.Mode, op func(register.Value, register.Env) (register.Value, lease.Outcome), done func(bool)) {
	p := h.process
	if p == nil {
		return
	}
	var outcome lease.Outcome
	r := &register.Request{Key: lockKey.name, Mode: mode, Op: register.OpFunc(func(old register.Value, env register.Env) (next register.Value, write bool) {
		next, outcome = op(old, env)
		// A refused try may change the queue.
		return next, outcome == lease.Done || next.Receipts != nil
	})}
	call := &core.Call{Requests: []*register.Request{r}, Done: func() {
		if !p.dead() {
			done(r.Err == nil && r.Wrote && outcome == lease.Done)
		}
	}}
	p.whenFree(func() { p.anyLoop().with(func(c *core.Core) { c.Submit(call) }) })
}

// clear deletes the lock and its queue, whose deadlines a wrong clock may have put far off.
func (l *locks) clear() {
	for ended := l.owners == 0; !ended; {
		answered := false
		l.request(oneOf(l.w.dice, l.w.hosts...), register.Settle, func(register.Value, register.Env) (register.Value, lease.Outcome) {
			return register.Value{Receipts: []byte{}}, lease.Done
		}, func(deleted bool) { answered, ended = true, deleted && !l.w.lingers(lockKey) })
		if !l.w.await("deleting the lock", func() bool { return answered }) {
			return
		}
	}
}

func (l *locks) check() {
	for i, a := range l.tenures {
		for _, b := range l.tenures[i+1:] {
			if a.token == b.token {
				l.w.failf("owners %s and %s both got token %d", a.owner, b.owner, a.token)
			}
			first, second := a, b
			if a.token > b.token {
				first, second = b, a
			}
			if first.from < first.until && second.from < first.until && l.w.leasesHold() {
				l.w.failf("owner %s held the lock with token %d until %v, and owner %s got it with token %d at %v",
					first.owner, first.token, first.until, second.owner, second.token, second.from)
			}
		}
	}
}
