package sim

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// role is what a key is used as. All but general are the paper's registers.
type role uint8

const (
	general role = iota
	writeOnceRegister
	sequenceRegister
	atomicRegister
)

type key struct {
	name       []byte
	role       role
	operations []*operation
	// lastSeen is the value that a compare-and-swap expects.
	lastSeen *run
}

// workload is the clients, and the history of what they did.
type workload struct {
	w    *world
	keys []*key
	// runs is indexed by the number with which each written value starts.
	runs       []*run
	operations int
	noise      []byte
	burstTimes []time.Duration

	// ticks orders calls and returns, even those of one instant.
	ticks int64
}

func (l *workload) init(w *world) {
	l.w, l.noise = w, make([]byte, w.profile.maxValue+maxValueGrowth+1)
	w.fill(l.noise)
	for i := range w.profile.keys {
		l.keys = append(l.keys, &key{
			name: fmt.Appendf(nil, "key%d", i),
			role: sometimes(w.dice, 0.3, writeOnceRegister, sequenceRegister, atomicRegister, atomicRegister),
		})
	}
}

func (l *workload) find(name []byte) *key {
	for _, k := range l.keys {
		if bytes.Equal(k.name, name) {
			return k
		}
	}
	return nil
}

func (l *workload) tick() int64 {
	l.ticks++
	return l.ticks
}

// schedule spreads bursts over the storm. In each, a few hosts go for one key at once.
func (l *workload) schedule() {
	w := l.w
	for range w.profile.bursts {
		at, hot := w.upTo(w.profile.storm), oneOf(w.dice, l.keys...)
		l.burstTimes = append(l.burstTimes, at)
		for range 1 + w.IntN(3) {
			w.duringStorm(at+w.upTo(4*w.profile.latency), func() { l.session(oneOf(w.dice, w.hosts...), hot, 1+w.IntN(4)) })
		}
	}
}

// busyMoment is a time of the storm, more often than not in a burst.
func (l *workload) busyMoment() time.Duration {
	w := l.w
	if w.chance(0.3) {
		return w.upTo(w.profile.storm)
	}
	return max(0, oneOf(w.dice, l.burstTimes...)+w.upTo(16*w.profile.latency)-4*w.profile.latency)
}

// session makes calls through a host, one after the other, mostly on one key.
func (l *workload) session(h *host, hot *key, calls int) {
	w := l.w
	if calls == 0 || h.process == nil {
		return
	}
	operations := make([]*operation, oneOf(w.dice, 1, 1, 1, 1, 2, 4))
	for i := range operations {
		k := hot
		if w.chance(0.2) {
			k = oneOf(w.dice, l.keys...)
		}
		operations[i] = l.newOperation(k, l.drawAction(k))
	}
	l.call(h.process, operations, func() {
		w.duringStorm(sometimes(w.dice, 0.5, w.upTo(4*w.profile.latency)), func() { l.session(h, hot, calls-1) })
	})
}

func (l *workload) drawAction(k *key) action {
	if k.role == general {
		return oneOf(l.w.dice, l.w.profile.mix...)
	}
	if l.w.chance(0.3) {
		return read
	}
	return k.role.write()
}

// write is the action that changes a key of this role.
func (r role) write() action {
	return [...]action{general: update, writeOnceRegister: writeOnce, sequenceRegister: updateAtLeastOnce, atomicRegister: update}[r]
}

// call submits operations together, and runs done once all have ended, if the process lives that long.
func (l *workload) call(p *process, operations []*operation, done func()) {
	w := l.w
	call := &core.Call{}
	var ended, cancelled bool
	call.Done = func() {
		if ended = true; p.dead() {
			return
		}
		at := l.tick()
		for _, o := range operations {
			o.end(at)
			l.checkExcuse(o, cancelled)
		}
		w.checkOrder(operations)
		done()
	}
	p.whenFree(func() {
		at := l.tick()
		for _, o := range operations {
			o.begin(p, at)
			call.Requests = append(call.Requests, &o.request)
		}
		on := p.anyLoop()
		on.with(func(c *core.Core) { c.Submit(call) })
		if !w.storming || !w.chance(w.profile.cancellation) {
			return
		}
		w.after(w.upTo(8*w.profile.latency), func() {
			p.whenFree(func() {
				if cancelled = !ended; cancelled {
					w.count(cancellations)
					w.logf("%v cancels %v", p.host, operations[0])
					on.with(func(c *core.Core) { c.Cancel(call) })
				}
			})
		})
	})
}

// checkExcuse fails the run if an operation ended with an error that nothing explains.
func (l *workload) checkExcuse(o *operation, cancelled bool) {
	w, err := l.w, o.request.Err
	profile := &w.profile
	switch {
	case err == nil, cancelled:
	case errors.Is(err, register.ErrTooLarge) && o.action == oversize:
	// Only a value that has grown can lack room, unless stranded votes wait for each other.
	case errors.Is(err, register.ErrNoRoom) && profile.valueRoom != 0 && (o.grows() || !profile.gentle || profile.voters%2 == 0 || profile.faults != [faultKinds]int{}):
		w.count(roomRefusals)
	case errors.Is(err, register.ErrFull) && !errors.Is(err, register.ErrNoRoom) && profile.slots < roomy:
	// Full stores can neither complete nor outvote a write that reached a minority.
	case errors.Is(err, register.ErrUncertain) && profile.crowded() && w.watch.isStranded(o):
	// It outlasted a whole change of voters, and the new set cannot vouch for what the old one saw.
	case errors.Is(err, register.ErrUncertain) && o.epoch != 0 && o.process.core.Config().Voters.From > o.epoch:
	case errors.Is(err, register.ErrFull), !errors.Is(err, register.ErrUnavailable) && !errors.Is(err, register.ErrUncertain):
		w.failf("%v failed without cause: %v", o, err)
	// Until the files are grown, only one host of a gentle run crashes, and its own clients may notice.
	case profile.gentle && o.process.started == 0 && w.counts[growths] == 0:
		w.failf("%v failed, though no fault excuses that: %v", o, err)
	}
}
