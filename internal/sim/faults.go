package sim

import (
	"bytes"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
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
	flip
	wipe
	restore
	changeVoters
	raiseEpoch
	faultKinds
)

var faults = [faultKinds]struct {
	// share is the part of the rough runs that have the fault, up to most times.
	share  float64
	most   int
	strike func(*world)
}{
	partition:    {0.4, 10, (*world).partition},
	pause:        {0.2, 4, (*world).pause},
	skew:         {0, 0, (*world).skew},
	kill:         {0.25, 6, func(w *world) { w.crash(killed) }},
	powerCut:     {0.3, 8, func(w *world) { w.crash(powerLost) }},
	blackout:     {0.08, 2, (*world).blackout},
	diskFailure:  {0.04, 2, (*world).failDisk},
	flip:         {0.12, 5, (*world).flip},
	wipe:         {0.07, 2, (*world).wipe},
	restore:      {0.04, 2, (*world).backUp},
	changeVoters: {0.18, 4, (*world).changeVoters},
	raiseEpoch:   {0.08, 4, (*world).raiseEpoch},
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
		p.busyUntil = max(p.busyUntil, w.now+w.outage())
		w.logf("%v pauses until %s", p.host, stamp(p.busyUntil))
	}
}

func (w *world) skew() {
	w.count(clockJumps)
	h := oneOf(w.dice, w.hosts...)
	h.skew = oneOf[int64](w.dice, -1, 1) * w.between(ms, 10*time.Second).Milliseconds()
	w.logf("%v's clock is %d ms ahead", h, h.skew)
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

// mayHarm reports whether the cluster can afford to lose a host's file.
func (w *world) mayHarm(h *host) bool {
	return w.profile.reckless || w.members.survives(w.members.newest, h)
}

// flip damages a byte. Most of a small file is zeros that mean nothing, so it aims near those in use.
func (w *world) flip() {
	h := oneOf(w.dice, w.replicas...)
	if i := slices.IndexFunc(w.replicas, func(h *host) bool { return h.flipped }); i >= 0 && !w.mayHarm(h) {
		h = w.replicas[i]
	}
	file := h.medium.Bytes()
	if len(file) == 0 || !w.mayHarm(h) {
		return
	}
	off := w.IntN(len(file))
	if named := bytes.Index(file, oneOf(w.dice, w.workload.keys...).name); named >= 0 && w.chance(0.5) {
		const sector = 512
		off = named&^(sector-1) + w.IntN(sector)
	}
	for tries := 0; file[off] == 0 && tries < len(file); tries++ {
		off = (off + 7) % len(file)
	}
	w.count(flips)
	w.logf("%v has byte %d flipped", h, off)
	h.flipped = true
	h.medium.Flip(int64(off), byte(1+w.IntN(255)))
}

func (w *world) wipe() {
	h := oneOf(w.dice, w.replicas...)
	if !w.mayHarm(h) || h.process == nil {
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

// backup is a copy of a data file.
type backup struct {
	medium *pmemtest.Medium
	record wire.Record
}

// record is what a host's file durably says of the members, if that can be told.
func (h *host) record() (wire.Record, bool) {
	if h.process == nil || h.process.diskIsCut() || h.void {
		return wire.Record{}, false
	}
	record, err := wire.DecodeRecord(h.process.store.Record())
	return record, err == nil
}

// backUp copies a file, to restore it later.
func (w *world) backUp() {
	h := oneOf(w.dice, w.replicas...)
	if record, known := h.record(); known && !h.flipped {
		h.backup = &backup{h.medium.Clone(), record}
		w.duringStorm(w.between(100*ms, 500*ms), func() { w.restore(h) })
	}
}

func (w *world) restore(h *host) {
	if h.process == nil || !w.mayHarm(h) || !w.wouldNotice(h) {
		return
	}
	w.count(restores)
	h.crash(killed, w.downtime())
	w.logf("%v is restored from an older copy", h)
	h.medium, h.void, w.members.restored = h.backup.medium.Clone(), true, h
	h.medium.Kill()
}

// wouldNotice reports whether the cluster promises to recognise a host's backup:
// the voters are those of then, and all the others have seen a newer file.
func (w *world) wouldNotice(h *host) bool {
	m, old := &w.members, &h.backup.record
	_, votes := m.newest.Member(h.id)
	if !votes || old.Member != h.id || old.Config.Voters.From != m.newest.Voters.From || m.newest.Joint() ||
		len(m.newest.Voters.Members) == 1 || m.unfinished > 0 || m.restored != nil {
		return false
	}
	for _, voter := range m.newest.Voters.Members {
		other := m.hostOf(voter.ID)
		if other == nil {
			return false
		}
		record, known := other.record()
		newer := func(s wire.PeerStamp) bool { return s.Member == h.id && s.Stamp.Count > old.Count }
		if other != h && (!known || !slices.ContainsFunc(record.Stamps, newer)) {
			return false
		}
	}
	return true
}

func (w *world) changeVoters() {
	driver := oneOf(w.dice, w.replicas...)
	// A new voter has never seen the newer file, so it could not tell the older.
	if driver.process == nil || w.members.restored != nil {
		return
	}
	add, remove := w.members.drawChange()
	w.members.change(driver.process, add, remove, func(error) {})
	if !w.profile.gentle && w.chance(0.25) {
		w.duringStorm(w.between(w.profile.latency, 300*ms), func() { w.strikeDown(driver, powerLost) })
	}
}

func (w *world) raiseEpoch() {
	if p := oneOf(w.dice, w.replicas...).process; p != nil {
		w.members.raise(p, sometimes(w.dice, 0.5, w.Uint64N(5000)), func(error) {})
	}
}
