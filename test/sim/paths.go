package sim

import (
	"fmt"
	"io"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// path is something that the simulator has to reach, or it proves nothing about it.
type path uint8

const (
	operations path = iota
	fastWrites
	slowWrites
	crossed
	trailed
	widened
	reads
	unavailable
	uncertainOutcomes
	full
	appliedInDoubt
	repeatedUpdates
	writeThroughs
	retries
	readRetries
	lateReads
	retransmissions
	frees
	fences
	learned
	foundAttempts
	repeated
	lost
	forgotten
	withdrawn
	roomRefusals
	resizes
	failedResizes
	reunions
	disowned
	repaired
	caughtUp
	swept
	voterChanges
	refusedChanges
	uncertainChanges
	retirements
	killedDrivers
	replacements
	epochRaises
	excusals
	readmissions
	reseatings
	sparesSeated
	growths
	fragments
	cancellations
	lockTenures
	lockRenewals
	turnsKept
	lockDrills
	watchedStates
	livesNoticed
	noticeGaps
	garbled
	narrowPaths
	losses
	duplicates
	stragglers
	partitions
	ambushes
	restartsInDoubt
	pauses
	stalls
	moves
	deaths
	absences
	flaps
	clockJumps
	kills
	powerCuts
	blackouts
	cutFlushes
	cutStarts
	diskFailures
	slowDisks
	fullDisks
	flips
	badPages
	wipes
	dirtyShutdowns
	restores
	lateRestores
	twins
	doomedRuns
	paths
)

var pathNames = [paths]string{
	operations:        "operations",
	fastWrites:        "writes in one round trip",
	slowWrites:        "writes in more",
	crossed:           "requests and messages passed between loops",
	trailed:           "votes held back from some voters",
	widened:           "exchanges that needed the spared voters",
	reads:             "reads and updates that changed nothing",
	unavailable:       "requests told \"not applied\"",
	uncertainOutcomes: "requests told \"uncertain\"",
	full:              "requests refused by a full store",
	appliedInDoubt:    "uncertain writes that were applied",
	repeatedUpdates:   "at-least-once updates applied again",
	writeThroughs:     "write-throughs",
	retries:           "explicit prepares",
	readRetries:       "read retries",
	lateReads:         "reads decided by a late reply",
	retransmissions:   "retransmissions",
	frees:             "tombstones freed",
	fences:            "fences on absent keys",
	learned:           "attempts reported chosen",
	foundAttempts:     "attempts found in a quorum",
	repeated:          "attempts proposed again",
	lost:              "attempts shown lost",
	forgotten:         "attempts whose fate was forgotten",
	withdrawn:         "attempts withdrawn for lack of room",
	roomRefusals:      "values refused for lack of room",
	resizes:           "resizes completed",
	failedResizes:     "resizes that failed",
	reunions:          "peers heard again",
	disowned:          "older copies recognised",
	repaired:          "slots repaired",
	caughtUp:          "keys caught up on",
	swept:             "slots swept",
	voterChanges:      "changes of voters completed",
	refusedChanges:    "changes of voters refused",
	uncertainChanges:  "changes of voters left uncertain",
	retirements:       "removed voters stopped for good",
	killedDrivers:     "drivers killed in a change",
	replacements:      "lost voters replaced after the storm",
	epochRaises:       "epochs raised",
	excusals:          "remedies: absent voters excused",
	readmissions:      "remedies: excused voters readmitted",
	reseatings:        "remedies: wiped voters reseated",
	sparesSeated:      "remedies: voters replaced by spares",
	growths:           "files grown",
	fragments:         "datagrams with only a fragment",
	cancellations:     "calls cancelled",
	lockTenures:       "locks granted",
	lockRenewals:      "locks renewed",
	turnsKept:         "waiters served after one that came before",
	lockDrills:        "dead waiters outwaited",
	watchedStates:     "states given to watchers",
	livesNoticed:      "writes noticed after the WATCH of an absent key",
	noticeGaps:        "gaps in a stream of notices",
	garbled:           "fault: datagrams damaged",
	narrowPaths:       "fault: datagrams too large for their path",
	losses:            "fault: datagrams lost",
	duplicates:        "fault: datagrams duplicated",
	stragglers:        "fault: datagrams delayed",
	partitions:        "fault: partitions",
	ambushes:          "fault: ambushes",
	restartsInDoubt:   "fault: restarts in an ambush",
	pauses:            "fault: pauses",
	stalls:            "fault: pauses within a step",
	moves:             "fault: changes of address",
	deaths:            "fault: hosts down for good",
	absences:          "fault: long absences",
	flaps:             "fault: flapping hosts",
	clockJumps:        "fault: clock jumps",
	kills:             "fault: kills",
	powerCuts:         "fault: power cuts",
	blackouts:         "fault: power cuts of all replicas",
	cutFlushes:        "fault: crashes within a step",
	cutStarts:         "fault: crashes within a start",
	diskFailures:      "fault: disks that stop writing",
	slowDisks:         "fault: slow disks",
	fullDisks:         "fault: full disks",
	flips:             "fault: bytes flipped",
	badPages:          "fault: media errors",
	wipes:             "fault: files wiped",
	dirtyShutdowns:    "fault: dirty shutdowns",
	restores:          "fault: older copies restored",
	lateRestores:      "fault: older copies restored after the storm",
	twins:             "fault: second copies started",
	doomedRuns:        "fault: a majority's files harmed (safety only)",
}

// Counts say how often each path ran.
type Counts [paths]uint64

func (w *world) count(p path) { w.counts[p]++ }

func (c *Counts) add(other *Counts) {
	for p, n := range other {
		c[p] += n
	}
}

// addStatus takes the counts of a process that has ended.
func (c *Counts) addStatus(s core.Status) {
	p := s.Proposer
	c.add(&Counts{
		fastWrites: p.FastWrites, slowWrites: p.SlowWrites, reads: p.Reads,
		unavailable: p.Unavailable, uncertainOutcomes: p.Uncertain, full: p.Full,
		writeThroughs: p.WriteThroughs, retries: p.Retries, readRetries: p.ReadRetries, lateReads: p.LateReads,
		retransmissions: p.Retransmissions, frees: p.Frees, fences: p.Fences,
		learned: p.Learned, foundAttempts: p.Found, repeated: p.Repeated, lost: p.Lost, forgotten: p.Forgotten, withdrawn: p.Withdrawn,
		crossed: s.Core.Crossed, trailed: p.Trailed, widened: p.Widened, reunions: s.Core.Reunions, disowned: s.Core.Disowned,
		repaired: s.Upkeep.Repaired, caughtUp: s.Upkeep.CaughtUp, swept: s.Upkeep.Swept,
	})
}

// Missed names the paths that never ran.
func (c *Counts) Missed() (names []string) {
	for p, n := range c {
		if n == 0 {
			names = append(names, pathNames[p])
		}
	}
	return names
}

// Print writes a line for each path.
func (c *Counts) Print(out io.Writer) {
	for p, n := range c {
		fmt.Fprintf(out, "%12d  %s\n", n, pathNames[p])
	}
}
