package sim

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/prefix"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	hints "github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
)

// catchUpTime is how long a watcher may lag once the cluster has recovered. A slow scan takes most of it.
const catchUpTime = 8 * time.Second

// watchers watch the workload's keys. Each state that one gets enters the history as a read, so
// it must have been chosen, and in order. Once the faults have stopped, each must get the newest.
type watchers struct {
	// dice are their own, so that a seed without watchers runs as if there were no such thing.
	dice
	w       *world
	all     []*watcher
	stopped bool
	// deafUntil ends a time in which the notices are lost.
	deafUntil time.Duration
}

// watcher is of one key, or of their common prefix.
type watcher struct {
	process *process
	keys    []*key
	// has is the last state that it got of each key.
	has map[*key]*run
	end func()
}

func (s *watchers) schedule() {
	w := s.w
	if w.profile.slots < roomy || !s.chance(0.25) {
		return
	}
	for range 1 + s.IntN(4) {
		h, start := oneOf(s.dice, w.hosts...), oneOf(s.dice, s.watchKey, s.watchKey, s.watchPrefix)
		w.duringStorm(sometimes(s.dice, 0.7, w.workload.busyMoment()), func() { s.keep(h, start) })
	}
	for range s.IntN(8) {
		h := oneOf(s.dice, w.hosts...)
		w.duringStorm(w.workload.busyMoment(), func() { s.sight(h) })
	}
}

// keep has a watcher on a host throughout the storm.
func (s *watchers) keep(h *host, start func(*watcher)) {
	if p := h.process; p != nil && !slices.ContainsFunc(s.all, func(v *watcher) bool { return v.process == p }) {
		v := &watcher{process: p, has: map[*key]*run{}}
		s.all = append(s.all, v)
		start(v)
	}
	s.w.duringStorm(50*ms, func() { s.keep(h, start) })
}

// got enters a read whose last run the watcher has been given.
func (s *watchers) got(v *watcher, o *operation) {
	s.w.count(watchedStates)
	// The workload's own idea of the key comes from its own requests.
	lastSeen := o.key.lastSeen
	o.begin(o.process, o.called)
	o.end(s.w.workload.tick())
	o.key.lastSeen, v.has[o.key] = lastSeen, o.last().saw
}

// change waits for another token, as RMW.WAIT does.
type change struct {
	*operation
	from, to uint64
}

func (c *change) Step(old register.Value, env register.Env) (next register.Value, write, over bool) {
	c.Apply(old, env)
	c.to = env.Token()
	return old, false, c.to != c.from
}

func (c *change) Due(v register.Value, env register.Env) int64 {
	if env.Token() != c.from {
		return register.AtOnce
	}
	return v.Expiry()
}

func (s *watchers) watchKey(v *watcher) {
	v.keys = []*key{oneOf(s.dice, s.w.workload.keys...)}
	s.awaitChange(v, 0)
}

func (s *watchers) awaitChange(v *watcher, token uint64) {
	l, p, k := &s.w.workload, v.process, v.keys[0]
	c := &change{operation: l.newOperation(k, read), from: token}
	wait := &register.Wait{Key: k.name, Mode: register.Read, Waiter: c}
	wait.Done = func() {
		if p.dead() || s.stopped {
			return
		}
		if wait.Over {
			s.got(v, c.operation)
			token = c.to
		} else if !register.Transient(wait.Err) {
			s.w.failf("%v ended without a change: %v", c.operation, wait.Err)
		}
		s.w.after(s.hesitation(), func() { s.awaitChange(v, token) })
	}
	p.whenFree(func() {
		if !s.stopped {
			c.process, c.called = p, l.tick()
			on := p.loopOf(k.name)
			v.end = func() { on.with(func(c *core.Core) { c.Watches().End(wait) }) }
			on.with(func(c *core.Core) { c.Watches().Begin(wait) })
		}
	})
}

// hesitation makes some watchers slow.
func (s *watchers) hesitation() time.Duration {
	if !s.w.storming {
		return s.w.profile.latency
	}
	return s.upTo(oneOf(s.dice, s.w.profile.latency, s.w.profile.latency, 50*ms))
}

func (s *watchers) watchPrefix(v *watcher) {
	l, feed := &s.w.workload, &hints.Feed{Prefix: "key"}
	v.keys, v.end = l.keys, func() { v.process.with(func(c *core.Core) { c.Watches().Close(feed, upkeep.ErrStopped) }) }
	started, told := l.tick(), map[*key]int64{}
	v.process.spawn(func(h upkeep.Host) {
		_ = prefix.Follow(h, feed, func(c prefix.Change) bool { // it ends only with its feed or its process
			k := l.find([]byte(c.Key))
			if k == nil {
				s.w.failf("%v is told of %q, which has another prefix", v.process.host, c.Key)
			}
			if v.process.dead() {
				return false
			}
			// The read was made at some time since the key was last told of.
			o := l.newOperation(k, read)
			o.process, o.called = v.process, max(started, told[k])
			if o.Apply(c.Value, register.Env{Version: c.Version, Next: 1 << 62}); o.last().saw == v.has[k] {
				s.w.failf("%v tells of %v again", o, v.has[k])
			}
			s.got(v, o)
			told[k] = l.tick()
			return h.Sleep(s.hesitation()) == nil
		})
	})
}

// awaitNewest fails the run unless the watchers come to have what a read returns.
func (s *watchers) awaitNewest() {
	w := s.w
	s.all = slices.DeleteFunc(s.all, func(v *watcher) bool { return v.process.dead() })
	for _, v := range s.all {
		for _, k := range v.keys {
			deadline, newest := w.now+catchUpTime, w.perform(k, read, false).last()
			for pause := w.profile.latency; newest != nil && v.has[k] != newest.saw && !w.doomed(); pause = min(2*pause, 200*ms) {
				if w.now > deadline {
					w.failf("the watcher on %v still has %v of %s, which holds %v", v.process.host, v.has[k], k.name, newest.saw)
				}
				w.runFor(pause)
				newest = w.perform(k, read, false).last()
			}
		}
	}
}

// drill makes writes that nothing follows, which could make up for a watcher having missed them. Some come in pairs,
// so that the second meets the read of the first, and of some the notices are lost.
func (s *watchers) drill() {
	w := s.w
	for range 4 * len(s.all) {
		v := oneOf(s.dice, s.all...)
		k := oneOf(s.dice, v.keys...)
		if s.chance(0.15) {
			s.deafUntil = w.now + 20*ms + 20*w.profile.latency
		}
		p, ended := oneOf(s.dice, w.hosts...).process, false
		write := func(then func()) {
			w.workload.call(p, []*operation{w.workload.newOperation(k, k.role.write())}, then)
		}
		write(func() { w.after(s.upTo(3*w.profile.latency), func() { write(func() { ended = true }) }) })
		w.await("writing to a watched key", func() bool { return ended })
		s.awaitNewest()
	}
}

func (s *watchers) losesNotices(k kinds) bool {
	return s.w.now < s.deafUntil && k == 1<<paxos.KindNotices
}

// stop ends the watchers, which must leave nothing behind.
func (s *watchers) stop() {
	s.awaitNewest()
	s.stopped = true
	for _, v := range s.all {
		if p := v.process; v.end != nil {
			p.whenFree(v.end)
		}
		s.w.await("ending a watcher", func() bool { return v.process.dead() || !v.process.isWatched() })
	}
}
