// Package sim runs whole clusters of production code, down to the datagrams and
// the bytes of the data files, from one seed.
//
// A run has three parts. In the storm, clients work while faults strike. In the
// recovery the faults stop, and the cluster must heal. Then the history is checked.
//
// The faults, of which each seed has some:
//   - Datagrams are lost, repeated, reordered and damaged. Paths are cut in one or both directions, or drop
//     large datagrams. Addresses change, and single requests are ambushed.
//   - Hosts pause, also within a step, have wrong clocks, are killed, lose power, flap, or stay down.
//   - Disks are slow, full or failing. Files are damaged, wiped, restored or copied.
//   - Operators resize, change the members, and stop removed voters at once.
//   - Limits are so small that a few keys overflow them, and each start has another number of loops.
//
// The checks:
//   - On the wire, a round has one proposal, later proposals descend from a chosen one, and no
//     acceptor takes back a promise or a vote.
//   - The history is linearizable and has the paper's properties. Writes apply exactly once, "not applied"
//     is true, and tokens rise. By the true time, no lease ends early and no lock has two holders.
//   - Watchers get linearizable states, the newest too, and no waiter passes another.
//   - After the recovery every key can be read, written, listed and deleted, and its slot is freed.
//     Seeds that destroy too many files are checked for safety only.
//
// All time and randomness come from the seed, and nothing iterates over a map,
// so a seed replays exactly.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// maxEvents ends a run that spins. Healthy runs stay below a tenth of it.
const maxEvents = 3_000_000

// Result is what one seed did.
type Result struct {
	// Violation is nil if every check held.
	Violation error
	// Hash covers every datagram and outcome, with their times.
	Hash   uint64
	Counts Counts
}

// violation is what a failed check panics with, to end the run from any depth.
type violation struct{ error }

// world is one run.
type world struct {
	dice
	profile profile
	trace   io.Writer
	hash    uint64
	counts  Counts

	now       time.Duration
	agenda    agenda
	events    int
	storming  bool
	stormEnds time.Duration

	// hosts are those that are not down for good, and replicas the ones with a data file.
	hosts    []*host
	replicas []*host
	network  network
	watch    watch
	members  members
	operator operator
	healing  healing
	workload workload
	locks    locks
	watchers watchers
	waiters  waiters
	clocks   clocks
	// resized is the most that a resize has succeeded with.
	resized paxos.Sizes
}

// Run simulates one seed, and tells its story to trace unless that is nil.
func Run(seed uint64, trace io.Writer) Result {
	w := newWorld(seed, trace)
	err := w.guard(func() {
		w.found()
		w.storm()
		w.recover()
		w.checkHistory()
	})
	return Result{Violation: err, Hash: w.hash, Counts: w.counts}
}

func newWorld(seed uint64, trace io.Writer) *world {
	w := &world{dice: dice{rand.New(rand.NewPCG(seed, 0x5eed))}, trace: trace}
	w.profile = drawProfile(w.dice)
	w.watchers = watchers{dice: dice{rand.New(rand.NewPCG(seed, 1))}, w: w}
	w.waiters = waiters{dice: dice{rand.New(rand.NewPCG(seed, 2))}, w: w}
	w.logf("%+v", w.profile)
	return w
}

// guard runs a story, ends all processes, and returns the check that failed, if any.
func (w *world) guard(story func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = fmt.Errorf("at %v: %w", w.now, cause.error)
		default:
			err = fmt.Errorf("at %v: panic: %v\n%s", w.now, cause, debug.Stack())
		}
		for _, h := range w.hosts {
			if h.process != nil {
				h.process.end()
			}
		}
	}()
	story()
	return nil
}

func (w *world) failf(format string, args ...any) { panic(violation{fmt.Errorf(format, args...)}) }

func (w *world) mix(n uint64) { w.hash = (w.hash ^ n ^ w.hash>>29) * 0x9e3779b97f4a7c15 }

// found starts the hosts, and waits until all know each other.
func (w *world) found() {
	p := &w.profile
	w.network.w = w
	for i := range p.voters + p.spares + p.clients {
		w.hosts = append(w.hosts, newHost(w, i, i < p.voters+p.spares))
	}
	w.replicas = slices.Clone(w.hosts[:p.voters+p.spares])
	w.watch.init(w)
	w.workload.init(w)
	w.locks.w, w.operator.w, w.healing.w = w, w, w
	for _, h := range w.hosts {
		h.start()
	}
	w.members.found(w)
	w.await("founding", w.settled)
	// A lone founder waits for nobody, so the disk may not have its cluster yet.
	w.runFor(3 * p.diskTime)
}

// storm runs the workload under the profile's faults.
func (w *world) storm() {
	w.logf("the storm begins")
	w.storming = true
	w.workload.schedule()
	w.scheduleFaults()
	w.locks.schedule()
	w.watchers.schedule()
	w.waiters.schedule()
	w.copyForTheFinale()
	for w.stormEnds = w.now + w.profile.storm; w.now < w.stormEnds; {
		w.runFor(w.stormEnds - w.now)
	}
	w.storming = false
	w.logf("the storm ends")
}
