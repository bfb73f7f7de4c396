package sim

import (
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const never = time.Duration(math.MaxInt64)

// process is one run of a core. It does what package replica does in a real process.
type process struct {
	host  *host
	loops []*loop
	// core and store are those of the first loop.
	core  *core.Core
	store *pmem.Store
	tasks []*task
	// commands counts the tasks that an operator waits for.
	commands int
	// diskTasks counts those that its disk has not finished.
	diskTasks int

	started time.Duration
	ended   bool
	// busyUntil is the end of its last step, or of a pause.
	busyUntil time.Duration
	// deferred counts the calls that wait for busyUntil.
	deferred int
	// stalledUntil ends a pause that began just after it had read the clock. What it does at that moment goes by the old reading.
	stalledUntil time.Duration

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
	for _, l := range p.loops {
		p.host.w.counts[noticeGaps] += l.core.Watches().Stats().Gaps
	}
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

// with runs f on the whole member, between two steps.
func (p *process) with(f func(c *core.Core)) {
	p.loops[0].with(func(c *core.Core) {
		c.Halt()
		f(c)
	})
}

func (p *process) advance() {
	for _, l := range p.loops {
		l.advance()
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
	for _, l := range p.loops {
		l.wakeAt(at)
	}
}
