package bench

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

const (
	// A floor's datagrams are a little shorter than a counter's vote and its reply.
	floorRequest, floorReply = 128, 64
	// A run of first writes ends after freshKeys, and all runs together write at most mostFreshKeys.
	freshKeys, mostFreshKeys = 1000, 400_000
	// The host's speed drifts within a tenth of a second, so a repeat is split into rounds of about roundTime.
	roundTime, mostRounds = 40 * time.Millisecond, 25
	pacedPause            = 3 * time.Millisecond
)

// loneGoals are the most that one caller's requests may take, in bare exchanges.
type loneGoals struct{ write, read, firstWrite report.Target }

func (o Options) embedded(s *rig.Session) error {
	return o.loneCaller(s, false, loneGoals{rig.AtMost(1.25), rig.AtMost(1.5), rig.AtMost(3)})
}

func (o Options) dial(s *rig.Session) error {
	return o.loneCaller(s, true, loneGoals{write: rig.AtMost(1.3)})
}

// loneCaller sets each kind of request beside a bare exchange with as many processes as must answer it.
func (o Options) loneCaller(s *rig.Session, dial bool, goals loneGoals) error {
	splitRounds(s, max(1, min(int(s.Duration/roundTime), mostRounds)))
	// Each round has a warm-up, and so has the profile.
	runs := 2 * (s.Repeats + 1)
	fresh := min(freshKeys, mostFreshKeys/runs)
	system, err := s.Embedded(rig.Spec{Keys: runs*fresh + 3, Dial: dial, Own: true})
	if err != nil {
		return err
	}
	peers := 1
	if dial {
		peers = 2
	}
	floors, err := o.floors(s, peers, baseline.Modes...)
	if err != nil {
		return err
	}
	write := &rig.Trial{Name: "steady write", System: system, Keys: load.Counters(1), Workload: loneWriter}
	read := &rig.Trial{Name: "read", System: system, Keys: load.Counters(1), Workload: load.Workload{Clients: 1}}
	first := &rig.Trial{Name: "first write", System: system, Keys: load.Counters(runs * fresh), Workload: load.Workload{Clients: 1, Writes: 1, Fresh: fresh}}
	lock := &rig.Trial{Name: "lock and unlock", System: system.Locking(), Keys: load.Counters(1), Workload: load.Workload{Clients: 1}}
	// The floors run in the middle, close in time to all the others.
	if err := s.Measure(slices.Concat([]*rig.Trial{first, write}, floors, []*rig.Trial{read, lock})...); err != nil {
		return err
	}
	floor := fastest(floors)
	for i, t := range []*rig.Trial{write, read, first, lock} {
		goal := []report.Target{goals.write, goals.read, goals.firstWrite, rig.NoTarget}[i]
		s.Ratio(fmt.Sprintf("%s, p50 over that of the %s", t.Name, floor.Name), rig.P50, t, floor, goal)
	}
	return nil
}

func (o Options) paced(s *rig.Session) error {
	splitRounds(s, shortRounds)
	system, err := s.Embedded(rig.Spec{Keys: 1, Own: true, Flags: []string{"--poll", "always"}})
	if err != nil {
		return err
	}
	floors, err := o.floors(s, 1, baseline.Spinning)
	if err != nil {
		return err
	}
	s.Note("The polling replicas are stopped while the floor is measured, so that it has the cores to itself.")
	write, floor := &rig.Trial{Name: "paced write", System: system, Keys: load.Counters(1), Workload: loneWriter}, floors[0]
	write.Workload.Pause, floor.Workload.Pause, floor.Stops = pacedPause, pacedPause, system.Pids()
	if err := s.Measure(write, floor); err != nil {
		return err
	}
	s.Ratio("paced write, p50 over that of the "+floor.Name, rig.P50, write, floor, rig.AtMost(1.5))
	return nil
}

func fastest(trials []*rig.Trial) *rig.Trial {
	return slices.MinFunc(trials, func(a, b *rig.Trial) int { return cmp.Compare(a.Median(rig.P50), b.Median(rig.P50)) })
}

// floors are bare exchanges that await all of so many processes on this host.
func (o Options) floors(s *rig.Session, peers int, modes ...baseline.Mode) ([]*rig.Trial, error) {
	here := &baseline.Processes{Command: o.Echo, Place: s.Place(nil)}
	s.Defer(here.Close)
	exchange, err := baseline.Start(baseline.Plan{
		Own: here.Place, Verbs: s.Fabric == "verbs", Hosts: slices.Repeat([]baseline.Host{here}, peers), Needed: peers,
		RequestSize: floorRequest, ReplySize: floorReply,
	})
	if err != nil {
		return nil, err
	}
	s.Defer(exchange.Close)
	s.Note(fmt.Sprintf("The floor is a bare exchange of datagrams, which awaits an answer from each of its peers: %d.", peers))
	var trials []*rig.Trial
	for _, mode := range modes {
		t := bareTrial("floor", exchange, mode)
		t.System.Pids, trials = here.Pids, append(trials, t)
	}
	return trials, nil
}
