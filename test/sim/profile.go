package sim

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

const (
	// roomy is more slots than any run has keys.
	roomy = 8
	ms    = time.Millisecond
	// absenceShare is the part of the rough runs in which voters stay away. Those take several times as long.
	absenceShare = 0.04
)

// profile is what a seed draws first. Each seed has only some of the faults, at
// rates of its own, since a fault that is always on hides the bugs that need its absence.
type profile struct {
	// spares have a data file and do not vote at first. clients have none.
	voters, spares, clients int
	// maxLoops bounds the loops that a replica draws at each start.
	maxLoops        int
	durability      pmem.Durability
	slots, maxValue int
	// valueRoom, unless it is zero, is too little for all values.
	valueRoom int64
	// diskTime is the longest that a sound disk takes for a task.
	diskTime          time.Duration
	learnedLanes      int
	limits            core.Limits
	readRetries       int
	mtu               int
	latency, stepTime time.Duration

	keys, bursts int
	// lockers contend for one lock.
	lockers int
	// mix is the actions on general keys, each as often as it is likely.
	mix          []action
	cancellation float64
	storm        time.Duration

	// gentle runs have only faults that excuse no error.
	gentle bool
	// reckless runs may destroy a majority's files, after which only safety is checked.
	reckless bool

	loss, duplication, garbling float64
	// pathMTU, unless it is zero, is the largest datagram that reaches one of the hosts in the storm.
	pathMTU int
	// kindLoss is a further loss of the datagrams that hold a message of lossyKind.
	kindLoss  float64
	lossyKind paxos.Kind
	// straggling is the share of datagrams that are delayed, by up to maxDelay.
	straggling float64
	maxDelay   time.Duration
	// ambush is the share of proposals that are ambushed, and ambushCrash that of ambushes with restarts.
	ambush, ambushCrash float64
	// retirement is the share of removed voters that are stopped for good, as soon as the change has succeeded.
	retirement float64
	// autoReplace is every replica's flag.
	autoReplace time.Duration
	// finale is what is tried with a copy of a data file, once the cluster has recovered.
	finale finale
	// faults is how often each fault strikes.
	faults [faultKinds]int
}

func drawProfile(d dice) profile {
	p := profile{
		voters: oneOf(d, 1, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 5, 5, 5, oneOf(d, 6, 7)), clients: d.IntN(3),
		durability: oneOf(d, pmem.DAX, pmem.Page), slots: roomy, maxValue: oneOf(d, 16, 16, 100, 400, 1400),
		learnedLanes: core.DefaultLearnedLanes, readRetries: oneOf(d, 0, 1, 2, core.DefaultReadRetries, 10),
		mtu:     oneOf(d, fabric.MinMTU, 1400, 1400),
		latency: d.between(20*time.Microsecond, oneOf(d, ms/4, 2*ms, 2*ms)),
		keys:    oneOf(d, 1, 1, 2, 2, 3, 4, 6), bursts: 4 + d.IntN(12), mix: drawMix(d),
		cancellation: sometimes(d, 0.2, 0.02, 0.2), storm: d.between(30*ms, 1500*ms),
		duplication: sometimes(d, 0.5, 0.02, 0.1, 0.3),
	}
	p.stepTime = sometimes(d, 0.5, p.latency/10, p.latency)
	p.maxLoops = sometimes(d, 0.5, 2, 3, 5)
	p.diskTime = oneOf(d, p.latency/10, p.latency, 4*p.latency)
	if p.voters == 1 {
		p.clients++
	}
	if p.maxValue >= 400 && d.chance(0.5) {
		p.valueRoom = int64(1+d.IntN(p.keys+1)) * 512
	}
	if p.keys > 1 && d.chance(0.25) {
		p.slots = 1 + d.IntN(p.keys-1)
	}
	if d.chance(0.3) {
		p.limits = core.Limits{Limits: proposer.Limits{Lanes: oneOf(d, 1, 2, 0), Batch: oneOf(d, 1, 2, 0)}, Page: oneOf(d, 1, 2)}
	}
	if !p.crowded() && p.maxValue >= 100 {
		p.lockers = sometimes(d, 0.3, 2, 3)
	}
	p.faults[skew] = sometimes(d, 0.3, 2, 6)
	if p.gentle = d.chance(0.12); p.gentle {
		p.drawGentleFaults(d)
	} else {
		p.drawFaults(d)
	}
	if p.faults[changeVoters] > 0 {
		p.spares = min(d.IntN(3), 7-p.voters)
		p.storm += d.upTo(time.Second)
		p.retirement = sometimes(d, 0.5, 0.5, 1)
		p.finale = sometimes(d, 0.2, olderCopy)
	}
	if d.chance(0.03) {
		p.finale = oneOf(d, olderCopy, secondCopy)
	}
	if p.faults[flip]+p.faults[restore] > 0 {
		p.storm += d.upTo(600 * ms)
	}
	if !p.gentle && p.voters >= 3 && d.chance(absenceShare) {
		p.drawAbsences(d)
	}
	return p
}

// crowded reports whether the stores may be full.
func (p *profile) crowded() bool { return p.slots < roomy || p.valueRoom != 0 }

func (p *profile) drawGentleFaults(d dice) {
	p.faults[resize] = sometimes(d, 0.2, 1, 2)
	if p.crowded() {
		// A write that full stores have stranded keeps its lane until it times out, and no other may.
		p.limits.Lanes = 0
	}
	p.loss = sometimes(d, 0.5, 0.01, 0.03)
	p.straggling, p.maxDelay = sometimes(d, 0.5, 0.05, 0.2), 10*ms
	switch d.IntN(4) {
	case 0:
		p.faults[changeVoters] = 1 + d.IntN(3)
	case 1:
		if p.voters >= 3 {
			p.faults[oneOf(d, kill, powerCut)] = 1 + d.IntN(5)
		}
	case 2:
		if p.voters >= 3 && !p.crowded() {
			p.faults[slowDisk] = 1 + d.IntN(2)
		}
	}
}

func (p *profile) drawFaults(d dice) {
	p.reckless = d.chance(0.1)
	p.garbling, p.pathMTU = sometimes(d, 0.15, 0.02, 0.2), sometimes(d, 0.05, 300, 600)
	p.loss = sometimes(d, 0.5, 0.02, 0.1, 0.2, 0.35)
	p.kindLoss = sometimes(d, 0.4, 0.3, 0.5, 0.7)
	p.lossyKind = oneOf(d, paxos.Vote, paxos.Vote, paxos.Voted, paxos.Voted, paxos.Promised, paxos.Free, paxos.KindConfig, paxos.KindWelcome)
	p.straggling, p.maxDelay = sometimes(d, 0.6, 0.02, 0.1, 0.3), oneOf(d, 10*ms, 100*ms, 2*time.Second)
	p.ambush, p.ambushCrash = sometimes(d, 0.7, 0.05, 0.15, 0.4), sometimes(d, 0.4, 0.2, 0.6)
	if d.chance(0.2) {
		p.learnedLanes = 1 + d.IntN(4)
	}
	for kind, f := range faults {
		if d.chance(f.share) {
			p.faults[kind] = 1 + d.IntN(f.most)
		}
	}
}

func drawMix(d dice) []action {
	mix := []action{update}
	for _, a := range []action{read, update, updateAtLeastOnce, writeOnce, compareAndSwap, remove, remove, expire} {
		for range sometimes(d, 0.6, 1, 2, 4) {
			mix = append(mix, a)
		}
	}
	if d.chance(0.1) {
		mix = append(mix, oversize)
	}
	return mix
}
