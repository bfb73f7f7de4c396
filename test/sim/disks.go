package sim

import (
	"slices"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// startTask has the disk take its time, while the process goes on.
func (p *process) startTask(loop int, t *pmem.Task) {
	h, w := p.host, p.host.w
	took := w.upTo(w.profile.diskTime)
	p.diskTasks++
	finish := sync.OnceFunc(func() {
		if p.diskTasks--; p.dead() || h.process != p {
			return
		}
		if t.Run(); p.dead() {
			p.bury()
		} else {
			p.loops[loop].wakeAt(w.now)
		}
	})
	if w.now < h.slowUntil {
		took, h.slowTasks = min(h.slowBy, h.slowUntil-w.now), append(h.slowTasks, finish)
	}
	w.after(took, finish)
}

// endSlowness also ends the tasks that are under way.
func (h *host) endSlowness() {
	for _, finish := range h.slowTasks {
		h.w.after(0, finish)
	}
	h.slowUntil, h.slowTasks = 0, nil
}

// slowDisk excuses no error if it strikes only one of three voters or more.
func (w *world) slowDisk() {
	h := w.replicas[0]
	if !w.profile.gentle {
		h = oneOf(w.dice, w.replicas...)
	}
	w.count(slowDisks)
	h.slowBy, h.slowUntil = oneOf(w.dice, 20*ms, 110*ms, 3*time.Second), w.now+w.upTo(3*time.Second)
	w.logf("the disk of %v takes %v until %s", h, h.slowBy, stamp(h.slowUntil))
}

// resize has the cluster grow, though some disks may be full. The workload keeps to the first cap, and
// to a length over the last for what must be refused.
func (w *world) resize() {
	p, profile := oneOf(w.dice, w.replicas...).process, &w.profile
	if p == nil {
		return
	}
	if full := oneOf(w.dice, w.replicas...); w.chance(0.2) && full.process != nil {
		w.count(fullDisks)
		full.medium.Limit(full.medium.Size())
		w.duringStorm(w.upTo(500*ms), func() { full.medium.Limit(0) })
	}
	to := paxos.Sizes{
		Registers: sometimes(w.dice, 0.7, roomy, roomy+1, 70), ValueRoom: sometimes[int64](w.dice, 0.3, 1024, 8192),
		MaxValue: sometimes(w.dice, 0.5, profile.maxValue+1, profile.maxValue+maxValueGrowth),
	}
	w.logf("%v resizes to %+v", p.host, to)
	p.commands++
	p.spawn(func(h upkeep.Host) {
		err := upkeep.Resize(h, to)
		if p.commands--; err != nil || p.dead() {
			w.count(failedResizes)
			return
		}
		w.count(resizes)
		w.resized = w.resized.Max(to)
	})
}

// maxValueGrowth is the most by which a resize raises the cap.
const maxValueGrowth = 8

// awaitSizes checks that a resize which has succeeded reaches every replica, unless the files that knew of it may be lost.
func (w *world) awaitSizes() bool {
	if w.counts[wipes]+w.counts[restores]+w.counts[deaths]+w.counts[flips]+w.counts[badPages] > 0 {
		return true
	}
	want := pmem.Size{Registers: w.resized.Registers, ValueRoom: w.resized.ValueRoom}
	return w.await("growing", func() bool {
		return !slices.ContainsFunc(w.replicas, func(h *host) bool {
			return !h.process.store.Usage().Covers(want) || h.process.store.MaxValue() < w.resized.MaxValue
		})
	})
}
