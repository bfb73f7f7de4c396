package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// host is a machine: what outlasts a process.
type host struct {
	w     *world
	index int
	name  string
	addr  netip.AddrPort
	// skew is how far its wall clock is ahead, in milliseconds.
	skew int64
	// process is nil while it is down.
	process *process
	// gone says that it is down for good.
	gone bool
	// wasAlone says that it has been the only voter.
	wasAlone bool

	// medium is nil in a client.
	medium *pmemtest.Medium
	// sizes are its flags.
	sizes pmem.Options
	// slowUntil is when its disk is sound again, and slowBy how long a task takes until then.
	slowUntil, slowBy time.Duration
	slowTasks         []func()
	id                paxos.MemberID
	// cut is what happens when the medium reaches the step that was chosen for it.
	cut ending
	// flipped says that the file has had bytes flipped.
	flipped bool
	// void says that the file has forgotten votes, so that id must never vote again.
	void bool
	// backup is an earlier copy of the file.
	backup *backup
}

// ending is how a process stops working.
type ending uint8

const (
	killed ending = iota
	powerLost
	// diskFailed leaves the process running.
	diskFailed
)

func newHost(w *world, index int, hasFile bool) *host {
	h := &host{
		w: w, index: index, name: fmt.Sprintf("client%d", index),
		sizes: pmem.Options{Registers: w.profile.slots, MaxValue: w.profile.maxValue, ValueRoom: w.profile.valueRoom},
	}
	w.network.newAddress(h)
	if hasFile {
		h.name, h.medium = string(rune('A'+index)), pmemtest.New(w.profile.durability)
	}
	return h
}

func (h *host) String() string { return h.name }

// start runs a new process, unless one is running.
func (h *host) start() {
	if h.process != nil || h.gone {
		return
	}
	w := h.w
	w.logf("%v starts", h)
	p := &process{host: h, started: w.now, changed: true}
	err := p.open()
	switch {
	case err == nil:
	case h.medium != nil && h.medium.WasCut():
		w.count(cutStarts)
		h.stopMedium(h.cut)
		w.after(w.upTo(ms), h.start)
		return
	case h.flipped:
		w.logf("%v cannot use its file: %v", h, err)
		h.wipe()
		h.start()
		return
	default:
		w.failf("%v does not start: %v", h, err)
	}
	h.process = p
	if h.medium != nil {
		for _, job := range upkeep.Jobs {
			p.spawn(func(t upkeep.Host) { _ = job(t) }) // a job ends only when its process does
		}
	}
	p.loops[0].step()
}

func (p *process) open() (err error) {
	h, w := p.host, p.host.w
	if h.medium != nil {
		if p.store, err = pmem.OpenMedium(h.medium, h.sizes); err != nil {
			return err
		}
		h.void = h.void || p.store.Distrust() != ""
	}
	links, err := p.openLoops()
	if err != nil {
		return err
	}
	o := core.Options{
		Link: links[0], Crew: p.crew(links[1:]),
		Store: p.store, Place: uint64(h.addr.Port() - firstPort), Timeout: core.DefaultTimeout, ReadRetries: w.profile.readRetries,
		LearnedLanes: w.profile.learnedLanes, Limits: w.profile.limits, Log: w.logger(h), Changed: func() { p.changed = true }, StartTask: p.startTask,
	}
	w.fill(o.Seed[:])
	if p.core, err = core.New(o); err != nil {
		return err
	}
	for i, c := range p.core.Loops() {
		p.loops[i].core = c
	}
	p.core.Upkeep().Name, p.core.Upkeep().AutoReplace = h.name, w.profile.autoReplace
	p.durableID = p.core.Identity().Member
	if w.members.cluster != 0 && p.core.Identity().Cluster == 0 {
		return p.core.Join(w.members.cluster)
	}
	return nil
}

// crash ends the process at once, and starts another after the downtime.
func (h *host) crash(how ending, downtime time.Duration) {
	if h.process == nil {
		return
	}
	h.w.logf("%v %s", h, [...]string{killed: "is killed", powerLost: "loses power", diskFailed: "is stopped"}[how])
	h.process.end()
	h.process = nil
	h.stopMedium(how)
	h.w.after(downtime, h.start)
}

// retire stops the host for good.
func (h *host) retire() {
	w := h.w
	w.logf("%v is down for good", h)
	h.crash(killed, 0)
	h.gone = true
	isIt := func(other *host) bool { return other == h }
	// The caller may be ranging over these.
	w.hosts, w.replicas = slices.DeleteFunc(slices.Clone(w.hosts), isIt), slices.DeleteFunc(slices.Clone(w.replicas), isIt)
}

func (h *host) stopMedium(how ending) {
	switch {
	case h.medium == nil:
	case how == powerLost:
		h.medium.PowerCut(h.w.Rand)
	default:
		h.medium.Kill()
	}
}

// cutSoon has the host fail in the middle of one of its next writes.
func (h *host) cutSoon(how ending) {
	if h.medium != nil && !h.medium.WasCut() {
		h.cut = how
		h.medium.CutAt(1 + h.w.IntN(oneOf(h.w.dice, 4, 12, 60)))
	}
}

// wipe gives a host that is down a new disk.
func (h *host) wipe() {
	h.w.logf("%v is wiped", h)
	h.medium, h.void, h.flipped = pmemtest.New(h.w.profile.durability), true, false
}
