package bench

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

// changeTimeout bounds one change of the voters.
const changeTimeout = 10 * time.Minute

// sizes are a tenth of the registers, and all.
func (o Options) sizes() [2]int { return [2]int{int(o.Registers) / 10, int(o.Registers)} }

// atFullSize keeps a target only for the million registers that it was set for.
func (o Options) atFullSize(target report.Target) report.Target {
	if o.Registers != 1_000_000 {
		return rig.NoTarget
	}
	return target
}

// withRegisters writes n new keys through one replica of a new cluster, runs f, and checks the keys.
func withRegisters(s *rig.Session, n int, f func(c *rig.Cluster, filling time.Duration) error) error {
	c, err := s.Cluster(rig.Spec{Replicas: 3, Keys: n, Own: true})
	if err != nil {
		return err
	}
	trials := []*rig.Trial{{Name: fmt.Sprint(n, " registers"), System: c.Through(0), Keys: load.Counters(n)}}
	start := time.Now()
	return s.Filled(trials, func() error { return f(c, time.Since(start)) })
}

func (o Options) million(s *rig.Session) error {
	var rates [2][]float64
	var memory, restarts []float64
	err := repeat(s, func() error {
		for i, n := range o.sizes() {
			err := s.Scope(func() error {
				return withRegisters(s, n, func(c *rig.Cluster, filling time.Duration) error {
					if rates[i] = append(rates[i], float64(n)/filling.Seconds()); i == 0 {
						return nil
					}
					var most float64
					for _, pid := range c.Pids() {
						most = max(most, rig.OwnMemory(pid))
					}
					if most > 0 {
						memory = append(memory, most)
					}
					c.Replicas[0].Kill()
					start := time.Now()
					err := c.StartAll()
					restarts = append(restarts, time.Since(start).Seconds())
					return err
				})
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.Note("Each key is written once, by 16 pipelines of 64 through one replica, into a new file that ends 80% full.")
	s.Note("That replica is then killed and started again, and all keys are read through it.")
	for i, n := range o.sizes() {
		s.Figure(fmt.Sprintf("first writes to %d registers", n), rates[i], "/s", rig.NoTarget)
	}
	s.Figure("throughput over that with a tenth of the registers", report.Ratios(rates[1], rates[0]), "×", o.atFullSize(rig.AtLeast(0.7)))
	s.Figure("from the start until it votes and serves", restarts, "s", o.atFullSize(rig.AtMost(1)))
	s.Figure("memory beside the mapping, with page tables", memory, "MB", o.atFullSize(rig.AtMost(100)))
	return nil
}

func changeVoters(s *rig.Session, driver *localcluster.Replica, args ...string) error {
	ctx, cancel := context.WithTimeout(s, changeTimeout)
	defer cancel()
	conn, err := driver.Endpoint().Connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.ChangeMembers(ctx, args...); err != nil {
		return fmt.Errorf("member %v: %w", args, err)
	}
	return nil
}

func (o Options) replace(s *rig.Session) error {
	var seconds [2][]float64
	for i, n := range o.sizes() {
		err := s.Scope(func() error {
			return withRegisters(s, n, func(c *rig.Cluster, _ time.Duration) error {
				victim := c.Replicas[2]
				return repeat(s, func() error {
					victim.Kill()
					if err := os.Remove(victim.Data); err != nil {
						return err
					}
					successor, err := c.Add(fmt.Sprint("new", len(c.Replicas)))
					if err != nil {
						return err
					}
					if err := join(s, c.Replicas[0], successor); err != nil {
						return err
					}
					start := time.Now()
					err = changeVoters(s, c.Replicas[0], "REPLACE", victim.Name, successor.Name)
					seconds[i], victim = append(seconds[i], time.Since(start).Seconds()), successor
					return err
				})
			})
		})
		if err != nil {
			return err
		}
	}
	s.Note("One of three replicas loses its disk, and an empty one takes its place. The time is that of `rmwpaxos member replace`.")
	sizes := o.sizes()
	s.Figure(fmt.Sprintf("with %d registers", sizes[0]), seconds[0], "s", rig.NoTarget)
	s.Figure(fmt.Sprintf("with %d registers", sizes[1]), seconds[1], "s", o.atFullSize(rig.AtMost(60)))
	s.Figure("time for ten times the registers", report.Ratios(seconds[1], seconds[0]), "×", rig.AtMost(10))
	return nil
}

// join starts a replica, and waits until the driver of a change has heard from it.
func join(s *rig.Session, driver, r *localcluster.Replica) error {
	ctx, cancel := context.WithTimeout(s, time.Minute)
	defer cancel()
	err := r.Restart(ctx)
	for err == nil {
		var status admin.Status
		status, err = driver.Endpoint().Status(ctx)
		if slices.ContainsFunc(status.Members, func(m admin.Member) bool { return m.Name == r.Name && m.Alive }) {
			return nil
		}
		err = cmp.Or(err, s.Sleep(20*time.Millisecond))
	}
	return fmt.Errorf("joining %s: %w", r.Name, err)
}

func members(s *rig.Session) error {
	const churners = 4
	deletes := &rig.Trial{Name: "4 clients create and delete a key each", Workload: load.Workload{Clients: churners}}
	increments := &rig.Trial{Name: "16 clients increment 10,000 keys", Workload: load.Workload{Clients: 16, Writes: 1}}
	trials := []*rig.Trial{deletes, increments}
	var events []report.Event
	err := repeat(s, func() error {
		c, err := s.Cluster(rig.Spec{Replicas: 3, Own: true})
		if err != nil {
			return err
		}
		for _, name := range []string{"d", "e", "f"} {
			r, err := c.Add(name)
			if err != nil {
				return err
			}
			if err := join(s, c.Replicas[3], r); err != nil {
				return err
			}
		}
		deletes.System, deletes.Keys = c.Churning(3, 4, 5), load.Counters(churners)
		increments.System, increments.Keys = c.Through(3, 4, 5), load.Counters(manyKeys)
		return s.Filled(trials, func() (err error) {
			events, err = s.Disturb(trials, func(mark func(string)) error { return moveVoters(s, c, mark) })
			return err
		})
	})
	if err != nil {
		return err
	}
	s.Note("The voters go from a, b, c to d, e, f, where the clients are. Each of the first three is stopped once it is out.")
	pauses := increments.Values(rig.PauseMillis)
	for i, pause := range deletes.Values(rig.PauseMillis) {
		pauses[i] = max(pauses[i], pause)
	}
	s.Row(increments)
	s.Row(deletes)
	s.Figure("longest wait of a client", pauses, "ms", rig.AtMost(100))
	s.Timeline("members", "Increments while all voters change", increments, events)
	return nil
}

func moveVoters(s *rig.Session, c *rig.Cluster, mark func(string)) error {
	a, b, last, driver := c.Replicas[0], c.Replicas[1], c.Replicas[2], c.Replicas[3]
	for _, step := range []struct {
		name    string
		args    []string
		leaving *localcluster.Replica
	}{
		{"add d", []string{"ADD", "d"}, nil},
		{"add e", []string{"ADD", "e"}, nil},
		{"replace a with f", []string{"REPLACE", "a", "f"}, a},
		{"remove b", []string{"REMOVE", "b"}, b},
		{"remove c", []string{"REMOVE", "c"}, last},
	} {
		if err := s.Sleep(s.Duration / 2); err != nil {
			return err
		}
		mark(step.name)
		err := changeVoters(s, driver, step.args...)
		if err == nil && step.leaving != nil {
			err = step.leaving.Stop()
		}
		if err != nil {
			return err
		}
	}
	return s.Sleep(s.Duration / 2)
}
