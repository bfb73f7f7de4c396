package bench

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

// restartLoad is how many durations the load runs before each kill, so that a ring has much to replay.
const restartLoad = 10

func (o Options) restart(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: int(o.Registers), Own: true})
	if err != nil {
		return err
	}
	victim := c.Replicas[0]
	trials := []*rig.Trial{{
		Name: "64 clients of the other two", System: c.Through(1, 2), Keys: load.Counters(int(o.Registers)), Workload: load.Workload{Clients: 64, Writes: 1},
	}}
	var seconds, memory []float64
	err = s.Filled(trials, func() error {
		return repeat(s, func() error {
			_, err := s.Disturb(trials, func(func(string)) error {
				if err := s.Sleep(restartLoad * s.Duration); err != nil {
					return err
				}
				victim.Kill()
				start := time.Now()
				if err := c.StartAll(); err != nil {
					return err
				}
				seconds = append(seconds, time.Since(start).Seconds())
				if own := rig.OwnMemory(victim.Pid()); own > 0 {
					memory = append(memory, own)
				}
				return nil
			})
			return err
		})
	})
	if err != nil {
		return err
	}
	s.Note("One replica is killed while clients write all keys at random, and started again at once. The load goes on meanwhile.")
	s.Row(trials[0])
	s.Figure("from the start until it votes and serves", seconds, "s", o.atFullSize(rig.AtMost(1)))
	s.Figure("its memory then beside the mapping, with page tables", memory, "MB", o.atFullSize(rig.AtMost(100)))
	return nil
}
