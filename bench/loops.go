package bench

import (
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

func loops(s *rig.Session) error {
	splitRounds(s, shortRounds)
	s.Note("64 pipelines of 32 write 10,000 keys through one replica. CPU time includes polling.")
	err := s.Scope(func() error {
		trials, err := measureLoops(s, "one voter", 1, 1, 2)
		if err == nil {
			s.Ratio("one voter, throughput of 2 loops over that of 1", rig.Throughput, trials[1], trials[0], rig.AtLeast(1.2))
		}
		return err
	})
	if err != nil {
		return err
	}
	trials, err := measureLoops(s, "three voters", 3, 1, 2, 4, 16)
	for _, t := range trials {
		s.Figure(t.Name+": loops waiting for each other, per write", t.Values(rig.LoopWait), "µs", rig.NoTarget)
	}
	return err
}

// measureLoops has a cluster and a trial for each count of loops.
func measureLoops(s *rig.Session, name string, voters int, counts ...int) (trials []*rig.Trial, err error) {
	for _, count := range counts {
		c, err := s.Cluster(rig.Spec{Replicas: voters, Keys: 2 * manyKeys, Own: true, Flags: []string{"--loops", strconv.Itoa(count)}})
		if err != nil {
			return nil, err
		}
		trials = append(trials, &rig.Trial{
			Name: fmt.Sprintf("%s, --loops %d", name, count), System: c.Through(0), Keys: load.Counters(manyKeys),
			Workload: load.Workload{Clients: 64, Pipeline: 32, Writes: 1},
		})
	}
	return trials, s.Measure(trials...)
}
