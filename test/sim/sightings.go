package sim

import (
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	redis "github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// sight plays WATCH and EXEC on a voter, with a write and a deletion through any host between
// them. EXEC must not go ahead after a write that certainly came between the two.
func (s *watchers) sight(h *host) {
	w, p, k := s.w, h.process, oneOf(s.dice, s.w.workload.keys...)
	if p == nil || k.role != general {
		return
	}
	var t redis.Transaction
	seen := new(redis.Sighting)
	witness := &register.Witness{Key: k.name, Buried: seen.Buried}
	exec := func(watchedAt int64) {
		askedAt, mayRun := w.workload.tick(), false
		readThen(p, k, func(old register.Value, env register.Env) (register.Value, bool) {
			mayRun = t.MayRun(env)
			return old, false
		}, func() {
			p.whenFree(func() { p.loopOf(k.name).with(func(c *core.Core) { c.Watches().Dismiss(witness) }) })
			for _, o := range k.operations {
				if o.outcome != succeeded || !o.last().wrote || o.called < watchedAt || o.returned > askedAt {
					continue
				}
				if mayRun {
					w.failf("EXEC on %v goes ahead, though %v came after its WATCH", h, o)
				}
				if seen.Absent() {
					w.count(livesNoticed)
				}
			}
		})
	}
	p.whenFree(func() {
		var summoned bool
		if p.loopOf(k.name).with(func(c *core.Core) { summoned = c.Summon(witness) }); !summoned {
			return
		}
		seen.Past = witness.Past
		readThen(p, k, seen.Apply, func() {
			watchedAt := w.workload.tick()
			_ = t.Watch(k.name, seen) // there is one key
			s.live(k, func() { w.duringStorm(s.upTo(20*w.profile.latency), func() { exec(watchedAt) }) })
		})
	})
}

// live writes a key and deletes it.
func (s *watchers) live(k *key, then func()) {
	l := &s.w.workload
	if p := oneOf(s.dice, s.w.hosts...).process; p != nil {
		l.call(p, []*operation{l.newOperation(k, update), l.newOperation(k, remove)}, then)
	}
}

// readThen runs then if the read succeeds during the storm.
func readThen(p *process, k *key, op register.OpFunc, then func()) {
	r := &register.Request{Key: k.name, Mode: register.Read, Op: op}
	call := &core.Call{Requests: []*register.Request{r}, Done: func() {
		if r.Err == nil && !p.dead() {
			p.host.w.duringStorm(0, then)
		}
	}}
	p.whenFree(func() { p.anyLoop().with(func(c *core.Core) { c.Submit(call) }) })
}
