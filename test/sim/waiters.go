package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/datatype/note"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// waiters queue for the lock, beside the clients that only try, and some of the first release that know of no queue.
type waiters struct {
	// dice are their own, as those of the watchers are.
	dice
	w   *world
	all []*waiter
}

type waiter struct {
	lease.Waiter
	wait    register.Wait
	process *process
	// ahead are those that had been told of their places when it began.
	ahead   []*waiter
	beganAt time.Duration
	// offered is the lowest token that any of its runs took, and unplaced says that one left it without a place.
	offered  uint64
	unplaced bool
	// lapsed says that a run found its place gone.
	lapsed bool
	// granted is when it was told that it has the lock.
	granted time.Duration
	ended   bool
}

func (v *waiter) String() string { return fmt.Sprintf("waiter %s on %v", v.Owner, v.process.host) }

func (v *waiter) Step(old register.Value, env register.Env) (next register.Value, write, over bool) {
	v.lapsed = v.lapsed || v.wait.Parked && !v.unplaced && !v.hasPlace(old, env)
	if next, write, over = v.Waiter.Step(old, env); write {
		old = next
	}
	if v.Outcome == lease.Done {
		v.offered = min(v.offered, v.Token)
	} else if !v.hasPlace(old, env) {
		v.unplaced = true
	}
	return next, write, over
}

// hasPlace reads the queue as docs/formats/value.md has it.
func (v *waiter) hasPlace(value register.Value, env register.Env) bool {
	queue, _ := note.Find(value, note.Queue)
	_, rest, found := bytes.Cut(queue, binary.LittleEndian.AppendUint64(nil, xxh3.Hash(v.Owner)))
	return found && !env.Passed(int64(binary.LittleEndian.Uint64(append(rest[:6:6], 0, 0))))
}

func (s *waiters) schedule() {
	w := s.w
	if w.profile.lockers == 0 || !s.chance(0.7) {
		return
	}
	at := w.workload.busyMoment()
	for range 2 + s.IntN(5) {
		h := oneOf(s.dice, w.hosts...)
		w.duringStorm(at+s.upTo(oneOf(s.dice, 20*w.profile.latency, 200*ms)), func() { s.contend(h) })
	}
	for range s.IntN(3) {
		h := oneOf(s.dice, w.hosts...)
		w.duringStorm(at+s.upTo(400*ms), func() { s.barge(h) })
	}
}

func (s *waiters) newTenure() *tenure {
	s.w.locks.owners++
	return &tenure{owner: fmt.Append(nil, s.w.locks.owners), ttl: s.between(40*ms, 200*ms).Truncate(ms)}
}

// contend waits for the lock, and sometimes gives up.
func (s *waiters) contend(h *host) {
	if h.process == nil {
		return
	}
	t := s.newTenure()
	v := s.begin(h.process, t, func(asked time.Duration) { s.w.locks.hold(h, t, asked) })
	if s.chance(0.2) {
		s.w.duringStorm(s.upTo(100*ms), func() { s.end(v, lease.LastTry) })
	}
}

// barge acquires as the first release does.
func (s *waiters) barge(h *host) {
	l, t, asked := &s.w.locks, s.newTenure(), s.w.now
	l.request(h, register.Update, func(old register.Value, env register.Env) (next register.Value, outcome lease.Outcome) {
		old.Receipts = nil
		next, t.token, outcome = lease.Acquire(nil, old, env, t.owner, t.ttl.Milliseconds())
		return next, outcome
	}, func(granted bool) {
		if granted {
			t.from, l.tenures = s.w.now, append(l.tenures, t)
			l.hold(h, t, asked)
		}
	})
}

func (s *waiters) begin(p *process, t *tenure, hold func(asked time.Duration)) *waiter {
	w := s.w
	v := &waiter{Waiter: lease.Waiter{Owner: t.owner, TTL: t.ttl.Milliseconds()}, process: p, beganAt: w.now, offered: math.MaxUint64}
	for _, other := range s.all {
		if other.wait.Parked && !other.process.dead() {
			v.ahead = append(v.ahead, other)
		}
	}
	s.all = append(s.all, v)
	v.wait = register.Wait{Key: lockKey.name, Mode: register.UpdateAtLeastOnce, Waiter: v, Done: func() {
		switch v.ended = true; {
		case p.dead():
		case v.wait.Over && v.Outcome == lease.Done:
			w.logf("%v has the lock, with token %d", v, v.Token)
			t.token, t.from, v.granted, w.locks.tenures = v.Token, w.now, w.now, append(w.locks.tenures, t)
			s.checkTurn(v)
			hold(v.beganAt + v.wait.Asked)
		case !v.wait.Over && v.wait.Err == nil && v.Plan == lease.LastTry:
			w.after(0, func() { s.submit(v) })
		}
	}}
	w.logf("%v begins", v)
	s.submit(v)
	return v
}

func (s *waiters) submit(v *waiter) {
	v.ended = false
	v.process.whenFree(func() { v.process.loopOf(v.wait.Key).with(func(c *core.Core) { c.Watches().Begin(&v.wait) }) })
}

// end has a waiter give its place up or, with the plan to stay, fall silent.
func (s *waiters) end(v *waiter, plan lease.Plan) {
	v.process.whenFree(func() {
		v.Plan = plan
		v.process.loopOf(v.wait.Key).with(func(c *core.Core) { c.Watches().End(&v.wait) })
	})
}

// checkTurn fails the run if a waiter has passed one whose place cannot have run out.
func (s *waiters) checkTurn(v *waiter) {
	w := s.w
	for _, first := range v.ahead {
		if first.unplaced || first.Plan != lease.Stay || !w.leasesHold() || w.now >= first.beganAt+lease.PlaceLife-leaseSlack {
			continue
		}
		if w.count(turnsKept); first.offered >= v.Token {
			w.failf("%v got token %d before the turn of %v", v, v.Token, first)
		}
	}
}

// serve waits until no waiter is left, and sometimes holds a drill.
func (s *waiters) serve() {
	w := s.w
	if w.clocks.wrong != nil {
		// Each lease may be as long as the clock is wrong.
		for _, v := range s.all {
			s.end(v, lease.Leave)
		}
	}
	served := w.await("serving the waiters", func() bool {
		return !slices.ContainsFunc(s.all, func(v *waiter) bool { return !v.ended && !v.process.dead() })
	})
	if served && len(s.all) > 0 && w.clocks.wrong == nil && w.profile.learnedLanes == core.DefaultLearnedLanes && s.chance(0.2) {
		s.drill()
	}
}

// drill has three waiters outwait their places, without faults. The first must follow
// the holder at once. The second has died, and may delay the third only by the bound.
func (s *waiters) drill() {
	w := s.w
	w.count(lockDrills)
	for _, t := range w.locks.tenures {
		w.runFor(max(t.until-w.now, 0))
	}
	// That also deletes the places of those whose waits have failed.
	w.locks.clear()
	s.all = nil
	prompt := 40*ms + 100*w.profile.latency
	var line [4]*waiter
	for i := range line {
		t := s.newTenure()
		t.ttl = time.Hour
		line[i] = s.begin(oneOf(s.dice, w.hosts...).process, t, func(time.Duration) {})
		w.await("taking a place", func() bool { return line[i].wait.Parked || line[i].ended })
	}
	release := func(v *waiter) {
		w.locks.request(v.process.host, register.Update, func(old register.Value, _ register.Env) (register.Value, lease.Outcome) {
			return register.Value{}, lease.Release(old, v.Owner)
		}, func(bool) {})
	}
	expect := func(v *waiter, within time.Duration) {
		if w.runFor(within); v.granted == 0 && !w.doomed() {
			w.failf("%v does not have the lock after %v; its wait has ended: %t, with %v", v, within, v.ended, v.wait.Err)
		}
	}
	expect(line[0], lease.PlaceLife+s.upTo(time.Second))
	// Places that had run out would have been taken anew, in any order.
	for _, v := range line[1:] {
		if v.lapsed && !w.doomed() {
			w.failf("%v has lost its place without a fault", v)
		}
	}
	s.end(line[2], lease.Stay)
	release(line[0])
	expect(line[1], prompt)
	release(line[1])
	expect(line[3], lease.PlaceLife)
}
