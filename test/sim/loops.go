package sim

import (
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// loop is one of a process's loops. Their steps are atomic, and come in any order.
type loop struct {
	process *process
	core    *core.Core
	// store is its part.
	store   *pmem.Store
	fabric  *fabrictest.Memory
	timerAt time.Duration
	onTimer func()
}

// openLoops draws their number anew for each start, and returns their links.
func (p *process) openLoops() (links []*link.Link, err error) {
	h, w, count := p.host, p.host.w, 1
	if p.store != nil && w.profile.maxLoops > 1 {
		count = 1 + w.IntN(w.profile.maxLoops)
	}
	links = make([]*link.Link, count)
	for i := range count {
		l := &loop{process: p, timerAt: never}
		l.onTimer, p.loops = l.timer, append(p.loops, l)
		l.fabric = fabrictest.NewMemory(fabric.UDPAddr(h.addr), w.profile.mtu, func(_, to fabric.Addr, data []byte) {
			if !p.dead() {
				w.network.send(h, to.AddrPort(), data)
			}
		})
		config := link.Config{UDP: l.fabric, Loop: i}
		w.fill(config.Session[:])
		if links[i], err = link.New(config); err != nil {
			return nil, err
		}
	}
	if p.store != nil {
		for i, part := range p.store.Split(count) {
			p.loops[i].store = part
		}
	}
	return links, nil
}

// crew needs no locks, since no two steps overlap.
func (p *process) crew(links []*link.Link) core.Crew {
	w := p.host.w
	return core.Crew{Links: links, Halt: func() {}, Resume: func() {}, Wake: func(loop int) {
		p.loops[loop].wakeAt(w.now + w.lag()/4)
	}}
}

// receiver is the loop that the kernel would pick for a datagram.
func (p *process) receiver(data []byte) *loop {
	if len(data) > link.LoopAt && int(data[link.LoopAt]) < len(p.loops) {
		return p.loops[data[link.LoopAt]]
	}
	return p.loops[0]
}

// anyLoop is where a client's connection may be.
func (p *process) anyLoop() *loop {
	if len(p.loops) == 1 {
		return p.loops[0]
	}
	return oneOf(p.host.w.dice, p.loops...)
}

func (p *process) loopOf(key []byte) *loop { return p.loops[p.core.LoopOf(key)] }

func (p *process) find(key []byte) (pmem.Head, pmem.Presence) {
	_, head, presence := p.loopOf(key).store.Find(key)
	return head, presence
}

func (p *process) idle() bool {
	return !slices.ContainsFunc(p.loops, func(l *loop) bool { return l.core.Pending() > 0 })
}

func (p *process) isWatched() bool {
	return slices.ContainsFunc(p.loops, func(l *loop) bool { return l.core.Watches().Stats().Watchers > 0 })
}

// with runs f on the loop between two of its steps.
func (l *loop) with(f func(c *core.Core)) {
	l.advance()
	f(l.core)
	l.advance()
	l.flush()
}

func (l *loop) advance() {
	if p := l.process; p.stalledUntil == 0 || p.host.w.now > p.stalledUntil {
		l.core.Advance(p.host.w.now-p.started, p.host.wall())
	}
}

// step receives a batch, if the process is free to.
func (l *loop) step() {
	p, w := l.process, l.process.host.w
	if p.dead() {
		return
	}
	if w.now < p.busyUntil {
		l.wakeAt(p.busyUntil)
		return
	}
	if l.advance(); l.core == p.core {
		w.members.route(p)
	}
	if l.core.Receive() && w.profile.stepTime > 0 {
		p.busyUntil = w.now + w.upTo(w.profile.stepTime)/time.Duration(len(p.loops))
	}
	l.advance()
	l.flush()
}

func (l *loop) flush() {
	p, w := l.process, l.process.host.w
	l.core.Flush()
	w.watch.endStep(l)
	if p.dead() {
		p.bury()
		return
	}
	if p.changed && !p.diskIsCut() && l.core == p.core {
		p.changed = false
		w.members.notice(p)
	}
	if l.fabric.Pending() > 0 {
		l.wakeAt(w.now)
	}
	l.wakeAt(max(p.started+min(l.core.Deadline(), never-p.started), w.now+time.Microsecond))
}

func (l *loop) wakeAt(at time.Duration) {
	if at < l.timerAt {
		l.timerAt = at
		l.process.host.w.agenda.add(at, l.onTimer)
	}
}

func (l *loop) timer() {
	if l.timerAt == l.process.host.w.now {
		l.timerAt = never
		l.step()
	}
}
