package sim

import (
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const never = time.Duration(math.MaxInt64)

// process is one run of a core. It does what package replica does in a real process.
type process struct {
	host   *host
	core   *core.Core
	store  *pmem.Store
	fabric *fabrictest.Memory
	tasks  []*task
	// commands counts the tasks that an operator waits for.
	commands int

	started time.Duration
	ended   bool
	// busyUntil is the end of its last step, or of a pause.
	busyUntil time.Duration
	// deferred counts the calls that wait for busyUntil.
	deferred int
	// stalledUntil ends a pause that began just after it had read the clock. What it does at that moment goes by the old reading.
	stalledUntil time.Duration
	timerAt      time.Duration
	onTimer      func()

	changed   bool
	durableID paxos.MemberID
	// routes are where it believes the replicas to be, by host, as of routesVersion.
	routes        [maxHosts]route
	routesVersion int
}

// dead is true from the very store at which the process is cut off. The core's
// code runs on to the end of the step, but nothing that it does gets out.
func (p *process) dead() bool {
	return p.ended || p.diskIsCut() && p.host.cut != diskFailed
}

func (p *process) diskIsCut() bool { return p.host.medium != nil && p.host.medium.WasCut() }

func (p *process) end() {
	p.ended = true
	for _, t := range p.tasks {
		t.stop()
	}
	p.host.w.counts.addStatus(p.core.Status())
	p.host.w.counts[noticeGaps] += p.core.Watches().Stats().Gaps
}

// whenFree runs f as soon as the process is neither busy nor paused, if it lives that long.
func (p *process) whenFree(f func()) {
	switch w := p.host.w; {
	case p.dead():
	case w.now < p.busyUntil:
		p.deferred++
		w.agenda.add(p.busyUntil, func() {
			p.deferred--
			p.whenFree(f)
		})
	default:
		f()
	}
}

// with runs f on the core between two steps.
func (p *process) with(f func(c *core.Core)) {
	p.advance()
	f(p.core)
	p.advance()
	p.flush()
}

func (p *process) advance() {
	if p.stalledUntil == 0 || p.host.w.now > p.stalledUntil {
		p.core.Advance(p.host.w.now-p.started, p.host.wall())
	}
}

// pause stops the process between two steps, or just after it has read the clock for one.
func (p *process) pause(d time.Duration, withinStep bool) {
	w := p.host.w
	if withinStep && !p.dead() && w.now >= p.busyUntil {
		w.count(stalls)
		p.advance()
		p.stalledUntil = w.now + d
	}
	p.busyUntil = max(p.busyUntil, w.now+d)
	w.logf("%v pauses until %s", p.host, stamp(p.busyUntil))
}

// step receives a batch, if the process is free to.
func (p *process) step() {
	w := p.host.w
	if p.dead() {
		return
	}
	if w.now < p.busyUntil {
		p.wakeAt(p.busyUntil)
		return
	}
	p.advance()
	w.members.route(p)
	if p.core.Receive() && w.profile.stepTime > 0 {
		p.busyUntil = w.now + w.upTo(w.profile.stepTime)
	}
	p.advance()
	p.flush()
}

func (p *process) flush() {
	w := p.host.w
	p.core.Flush()
	w.watch.endStep(p)
	if p.dead() {
		p.bury()
		return
	}
	if p.changed && !p.diskIsCut() {
		p.changed = false
		w.members.notice(p)
	}
	if p.fabric.Pending() > 0 {
		p.wakeAt(w.now)
	}
	p.wakeAt(max(p.started+p.core.Deadline(), w.now+time.Microsecond))
}

// bury ends a process that was cut off within a step or a task.
func (p *process) bury() {
	h, w := p.host, p.host.w
	w.after(0, func() {
		if h.process == p {
			w.count(cutFlushes)
			h.crash(h.cut, w.downtime())
		}
	})
}

func (p *process) wakeAt(at time.Duration) {
	if at < p.timerAt {
		p.timerAt = at
		p.host.w.agenda.add(at, p.onTimer)
	}
}

func (p *process) timer() {
	if p.timerAt == p.host.w.now {
		p.timerAt = never
		p.step()
	}
}
