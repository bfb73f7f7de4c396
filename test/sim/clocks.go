package sim

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

const (
	// startWall is the true time at which every run starts, in Unix milliseconds.
	startWall = 1_800_000_000_000
	// leaseSlack is how early a lease may end: a clock that is trusted may be off at both of its ends.
	leaseSlack = 2*core.ClockTolerance + 2*ms
)

// clocks knows the true time, and how far the hosts' wall clocks have strayed from it.
type clocks struct {
	// wrong is the first host whose clock was set wrong.
	wrong *host
	// unreliable says that wrong clocks may have outvoted the right ones.
	unreliable bool
	// maxSkew is the most that any clock has been ahead, in milliseconds.
	maxSkew int64
}

// wall is the host's wall clock, in Unix milliseconds.
func (h *host) wall() int64 { return startWall + h.w.now.Milliseconds() + h.skew }

// skew sets a clock wrong, most often the same one again.
func (w *world) skew() {
	w.count(clockJumps)
	h := w.clocks.wrong
	if h == nil || w.chance(0.15) {
		h = oneOf(w.dice, w.hosts...)
	}
	h.setSkew(oneOf[int64](w.dice, -1, 1) * w.between(ms, 10*time.Second).Milliseconds())
}

func (h *host) setSkew(skew int64) {
	c := &h.w.clocks
	if c.wrong == nil {
		c.wrong = h
	}
	h.skew, c.maxSkew, c.unreliable = skew, max(c.maxSkew, skew), c.unreliable || c.wrong != h
	h.w.logf("%v's clock is %d ms ahead", h, h.skew)
}

// leasesHold reports whether the cluster promises that no lease has ended early: at
// most one clock was ever wrong, and not that of a voter that had no other to compare with.
func (w *world) leasesHold() bool {
	c := &w.clocks
	return c.wrong == nil || !c.unreliable && !c.wrong.wasAlone
}

// mayHaveExpired reports whether a value may be gone by its deadline when a run takes place.
func (w *world) mayHaveExpired(value *run, at time.Duration) bool {
	switch {
	case value.value.Deadline == 0:
		return false
	case w.leasesHold():
		return at >= value.operation.calledAt+value.ttl-leaseSlack
	}
	return value.value.Deadline < startWall+at.Milliseconds()+w.clocks.maxSkew+leaseSlack.Milliseconds()
}
