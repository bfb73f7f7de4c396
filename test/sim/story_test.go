package sim

import (
	"bytes"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// cast is a cluster without faults of its own. Its voters come first, then its spares, and then one client.
func cast(voters, spares int) profile {
	return profile{
		voters: voters, spares: spares, clients: 1, durability: pmem.DAX, slots: roomy, maxValue: 16,
		learnedLanes: core.DefaultLearnedLanes, mtu: fabric.MinMTU, latency: ms, keys: 1,
	}
}

// tell runs a story on one key, under all of the simulator's checks.
func (p profile) tell(t *testing.T, story func(w *world, k *key)) {
	t.Helper()
	w := newWorld(1, nil)
	w.profile = p
	err := w.guard(func() {
		w.found()
		k := w.workload.keys[0]
		k.role = general
		// Only then do blocks apply.
		w.storming = true
		story(w, k)
		w.checkHistory()
	})
	if err != nil {
		t.Fatal(err)
	}
}

// direct has A, B and C vote, with the spares D, E and F.
func direct(t *testing.T, story func(w *world, k *key)) {
	t.Helper()
	cast(3, 3).tell(t, story)
}

// until runs in small steps, and makes no excuses for lost files.
func (w *world) until(what string, done func() bool) {
	for deadline := w.now + 2*patience; !done(); w.runFor(w.profile.latency / 10) {
		if w.now > deadline {
			w.failf("no progress: %s\n%s", what, w.describeHosts())
		}
	}
}

// through runs one operation through a host.
func (w *world) through(h *host, k *key, a action) *operation {
	o := w.workload.newOperation(k, a)
	w.workload.call(h.process, []*operation{o}, func() {})
	w.until("an operation", func() bool { return o.returned != 0 })
	return o
}

func (o *operation) mustSucceed() *operation {
	if err := o.request.Err; err != nil {
		o.l.w.failf("%v failed: %v\n%s", o, err, o.l.w.describeHosts())
	}
	return o
}

// pending is something that has been started.
type pending struct {
	w     *world
	ended bool
	err   error
}

func (p *pending) end(err error) { p.ended, p.err = true, err }

func (p *pending) wait() error {
	p.w.until("a command", func() bool { return p.ended })
	return p.err
}

func (p *pending) mustSucceed() {
	if err := p.wait(); err != nil {
		p.w.failf("%v\n%s", err, p.w.describeHosts())
	}
}

// asks starts a change of voters.
func (h *host) asks(add, remove []*host) *pending {
	var joining []paxos.Member
	var leaving []paxos.MemberID
	for _, h := range add {
		joining = append(joining, paxos.Member{ID: h.id, Name: h.name})
	}
	for _, h := range remove {
		leaving = append(leaving, h.id)
	}
	change := &pending{w: h.w}
	h.w.operator.change(h.process, joining, leaving, change.end)
	return change
}

// swap adds some voters and removes others. The first to be added drives the change.
func (w *world) swap(add, remove []*host) {
	add[0].asks(add, remove).mustSucceed()
	w.runFor(10 * ms)
}

// submit runs a function on a key that is not the workload's, and then calls next unless that is nil.
func (h *host) submit(name string, op register.OpFunc, next func(error)) *pending {
	r, call := &register.Request{Key: []byte(name), Op: op}, &pending{w: h.w}
	h.process.with(func(c *core.Core) {
		c.Submit(&core.Call{Requests: []*register.Request{r}, Done: func() {
			if call.end(r.Err); next != nil {
				h.w.after(0, func() { next(r.Err) })
			}
		}})
	})
	return call
}

// set writes a value that lasts for ttl, or for ever if that is zero.
func set(ttl time.Duration) register.OpFunc {
	return func(_ register.Value, env register.Env) (register.Value, bool) {
		v := register.Value{Kind: register.String, Data: []byte{1}}
		if ttl != 0 {
			v.Deadline = env.Now + ttl.Milliseconds()
		}
		return v, true
	}
}

func unset(register.Value, register.Env) (register.Value, bool) { return register.Value{}, true }

func (h *host) has(name string) (present bool) {
	h.submit(name, func(old register.Value, _ register.Env) (register.Value, bool) {
		present = old.Kind != register.Absent
		return old, false
	}, nil).mustSucceed()
	return present
}

// spoils flips a byte of the first place where its file holds text.
func (h *host) spoils(text []byte) {
	h.flipped = true
	h.medium.Flip(int64(bytes.Index(h.medium.Bytes(), text)), 1)
}

// isolate loses all that a host sends for a time, and with deaf all that it is sent too.
func (w *world) isolate(h *host, d time.Duration, deaf bool) {
	for _, other := range w.hosts {
		if w.network.block(h, other, d, false); deaf {
			w.network.block(other, h, d, false)
		}
	}
}
