package sim

import (
	"bytes"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// The faults that strike at moments of their own. Those of single datagrams belong to the network.
const (
	partition = iota
	pause
	skew
	kill
	powerCut
	blackout
	diskFailure
	slowDisk
	resize
	flip
	wipe
	restore
	move
	death
	changeVoters
	raiseEpoch
	absence
	flap
	faultKinds
)

var faults = [faultKinds]struct {
	// share is the part of the rough runs that have the fault, up to most times.
	share  float64
	most   int
	strike func(*world)
}{
	partition:    {0.4, 10, (*world).partition},
	pause:        {0.25, 4, (*world).pause},
	skew:         {0, 0, (*world).skew},
	kill:         {0.25, 6, func(w *world) { w.crash(killed) }},
	powerCut:     {0.3, 8, func(w *world) { w.crash(powerLost) }},
	blackout:     {0.08, 2, (*world).blackout},
	diskFailure:  {0.04, 2, (*world).failDisk},
	slowDisk:     {0.25, 3, (*world).slowDisk},
	resize:       {0.1, 3, (*world).resize},
	flip:         {0.12, 5, (*world).flip},
	wipe:         {0.07, 2, (*world).wipe},
	restore:      {0.04, 2, (*world).backUp},
	move:         {0.05, 3, (*world).move},
	death:        {0.06, 2, (*world).death},
	changeVoters: {0.18, 4, (*world).changeVoters},
	raiseEpoch:   {0.08, 4, (*world).raiseEpoch},
	absence:      {0, 0, (*world).absence},
	flap:         {0, 0, (*world).flap},
}

func (w *world) scheduleFaults() {
	for kind, times := range w.profile.faults {
		for range times {
			w.duringStorm(w.workload.busyMoment(), func() { faults[kind].strike(w) })
		}
	}
}

// outage is how long a partition or a pause lasts.
func (w *world) outage() time.Duration {
	return w.between(2*w.profile.latency, oneOf(w.dice, 100*ms, 500*ms, 3*time.Second))
}

func (w *world) downtime() time.Duration {
	return w.between(w.profile.latency, oneOf(w.dice, 5*ms, 5*ms, time.Second))
}

// partition parts the hosts in two, in one direction or in both.
func (w *world) partition() {
	w.count(partitions)
	side, d, holds, oneWay := w.Uint32(), w.outage(), w.chance(0.3), w.chance(0.5)
	for _, a := range w.hosts {
		for _, b := range w.hosts {
			if side>>a.index&1 == 1 && side>>b.index&1 == 0 {
				if w.network.block(a, b, d, holds); !oneWay {
					w.network.block(b, a, d, holds)
				}
			}
		}
	}
}

func (w *world) pause() {
	if p := oneOf(w.dice, w.hosts...).process; p != nil {
		w.count(pauses)
		p.pause(w.outage(), w.chance(0.5))
	}
}

// move restarts a replica on another address, which gossip takes a while to spread.
func (w *world) move() {
	h := oneOf(w.dice, w.replicas...)
	if h.process == nil {
		return
	}
	w.count(moves)
	h.crash(killed, w.downtime())
	w.network.move(h)
	w.logf("%v moves to %v", h, h.addr)
	w.after(w.upTo(300*ms), func() { w.members.routesVersion++ })
}

// death takes a replica away for good.
func (w *world) death() {
	if h := oneOf(w.dice, w.replicas...); len(w.replicas) > 1 && w.mayLose(h) {
		w.count(deaths)
		h.retire()
	}
}

func (w *world) crash(how ending) {
	if w.profile.gentle {
		w.strikeDown(w.hosts[0], how)
	} else {
		w.strikeDown(oneOf(w.dice, w.hosts...), how)
	}
}

// strikeDown crashes a host between two steps or within one, and sometimes again as it starts.
func (w *world) strikeDown(h *host, how ending) {
	w.count([...]path{killed: kills, powerLost: powerCuts}[how])
	if h.medium != nil && w.chance(0.6) {
		h.cutSoon(how)
		return
	}
	if h.crash(how, w.downtime()); w.chance(0.2) {
		h.cutSoon(powerLost)
	}
}

func (w *world) blackout() {
	w.count(blackouts)
	for _, h := range w.replicas {
		w.strikeDown(h, powerLost)
	}
}

func (w *world) failDisk() {
	w.count(diskFailures)
	oneOf(w.dice, w.replicas...).cutSoon(diskFailed)
}

// mayLose reports whether the cluster can afford to lose a host's file.
func (w *world) mayLose(h *host) bool {
	return w.profile.reckless || w.members.survives(w.members.newest, h, nil)
}

// mayFlip reports whether it can afford to lose a part of it.
func (w *world) mayFlip(h *host) bool {
	return w.profile.reckless || w.members.survives(w.members.newest, nil, h)
}

// flip damages a byte. Most of a small file is zeros that mean nothing, so it aims near those in use.
func (w *world) flip() {
	h := oneOf(w.dice, w.replicas...)
	if i := slices.IndexFunc(w.replicas, func(h *host) bool { return h.flipped }); i >= 0 && !w.mayFlip(h) {
		h = w.replicas[i]
	}
	file := h.medium.Bytes()
	if len(file) == 0 || !w.mayFlip(h) {
		return
	}
	off := w.IntN(len(file))
	if named := bytes.Index(file, oneOf(w.dice, w.workload.keys...).name); named >= 0 && w.chance(0.5) {
		const sector = 512
		off = named&^(sector-1) + w.IntN(sector)
	}
	for tries := 0; file[off] == 0 && tries < len(file)/4; tries++ {
		off = (off + 7) % len(file)
	}
	h.flipped = true
	if off%4 == 0 {
		w.breakPage(h, int64(off))
		return
	}
	w.count(flips)
	w.logf("%v has byte %d flipped", h, off)
	h.medium.Flip(int64(off), byte(1+w.IntN(255)))
}

// breakPage gives a page a media error. Only a start reads the directory, so half of them hit that, and bring a restart.
func (w *world) breakPage(h *host, off int64) {
	const directoryAt = 32 << 10
	if w.chance(0.5) {
		off = directoryAt
		h.crash(killed, w.downtime())
	}
	w.count(badPages)
	w.logf("%v has a media error at byte %d", h, off)
	h.medium.BreakPage(off)
}

func (w *world) wipe() {
	h := oneOf(w.dice, w.replicas...)
	if !w.mayLose(h) || h.process == nil {
		return
	}
	h.crash(powerLost, w.downtime())
	if w.profile.durability == pmem.DAX && w.chance(0.3) {
		w.count(dirtyShutdowns)
		h.medium.DirtyShutdown()
		h.void = true
	} else {
		w.count(wipes)
		h.wipe()
	}
	if w.chance(0.5) {
		w.duringStorm(w.between(ms, 500*ms), w.changeVoters)
	}
}

func (w *world) changeVoters() {
	driver := oneOf(w.dice, w.replicas...)
	// A new voter has never seen the newer file, so it could not tell the older.
	if driver.process == nil || w.members.restored != nil {
		return
	}
	add, remove := w.operator.drawChange()
	w.operator.change(driver.process, add, remove, func(error) {})
	if !w.profile.gentle && w.chance(0.25) {
		w.duringStorm(w.between(w.profile.latency, 300*ms), func() { w.strikeDown(driver, powerLost) })
	}
}

func (w *world) raiseEpoch() {
	if p := oneOf(w.dice, w.replicas...).process; p != nil {
		w.operator.raise(p, sometimes(w.dice, 0.5, w.Uint64N(5000)), func(error) {})
	}
}
