package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
)

const maxKills = 10_000

// Qualification has the argument and the flags of `rmwpaxos qualify`.
type Qualification struct {
	Dir        string        `arg:"" help:"A directory on the medium to test. The scratch files are removed afterwards."`
	Peer       string        `placeholder:"HOST:PORT" help:"Test the network against this bench-host."`
	KeyFile    string        `placeholder:"PATH" help:"The peer's key."`
	Durability string        `enum:"auto,dax,page,volatile" default:"auto" placeholder:"MODE" help:"auto, dax, page or volatile (default ${default})."`
	Kills      int           `default:"10" placeholder:"N" help:"How often to kill a replica (default ${default})."`
	Duration   time.Duration `default:"500ms" placeholder:"DURATION" help:"The length of each repeat (default ${default})."`
	Out        string        `default:"rmwpaxos-report" placeholder:"DIR" help:"Where the report goes (default ${default})."`
	JSON       bool          `help:"Print JSON, for errors too."`

	// Binary is the path of rmwpaxos, and Doctor what its doctor says of Dir.
	Binary string              `kong:"-"`
	Doctor string              `kong:"-"`
	RDMA   fabric.VerbsOptions `kong:"-"`
}

func (q Qualification) settings() (s rig.Settings, err error) {
	s = rig.Settings{
		Duration: q.Duration, Repeats: 3, Dir: q.Dir, Out: q.Out, JSON: q.JSON, Binary: q.Binary,
		Durability: q.Durability, Fabric: "udp", RDMA: q.RDMA, KeyFile: q.KeyFile, HostOnly: true,
	}
	if q.Peer != "" {
		s.Hosts = []string{""}
		if s.Hosts[0], err = admin.HostPort(q.Peer, remote.Port); err != nil {
			return s, fmt.Errorf("--peer: %w", err)
		}
	}
	if q.Kills < 1 || q.Kills > maxKills {
		return s, fmt.Errorf("--kills %d is out of range; use 1 to %d", q.Kills, maxKills)
	}
	return s, s.Check()
}

// Check refuses flags that are out of range.
func (q Qualification) Check() error {
	_, err := q.settings()
	return err
}

// Qualify tests this host, and writes the report also if a test fails.
func (q Qualification) Qualify(ctx context.Context) error {
	settings, err := q.settings()
	if err != nil {
		return err
	}
	// A misspelt mount point would otherwise be made, and qualify another medium.
	if info, err := os.Stat(q.Dir); err != nil || !info.IsDir() {
		return errors.Join(fmt.Errorf("%s is not a directory; name one on the medium to test, which for NVDIMMs means a DAX mount", q.Dir), err)
	}
	return rig.Run(ctx, settings, "qualify", []rig.Experiment{
		{Name: "doctor", Title: "what this host offers", Run: q.describe},
		{Name: "udp", Title: "the UDP fabric, against the peer", Run: func(s *rig.Session) error { return testFabric(s, "udp") }},
		{Name: "verbs", Title: "the RDMA fabric, against the peer", Run: func(s *rig.Session) error { return testFabric(s, "verbs") }},
		{Name: "flush", Title: "the time to make a write durable", Run: flushLatency},
		{Name: "kill", Title: "acknowledged writes after kill -9", Run: q.killAndVerify},
	})
}

func (q Qualification) describe(s *rig.Session) error {
	for line := range strings.Lines(q.Doctor) {
		if line = strings.Join(strings.Fields(strings.TrimPrefix(strings.Replace(strings.TrimSpace(line), "  ", ": ", 1), "- ")), " "); line != "" {
			s.Note(line)
		}
	}
	return nil
}

func flushLatency(s *rig.Session) error {
	const largeValue = 4 << 10
	system, err := s.Embedded(rig.Spec{Replicas: 1, Keys: 2, MaxValue: largeValue + valueRoom})
	if err != nil {
		return err
	}
	s.Note("With one voter, a write uses no network, and is little more than its flushes or its sync.")
	var trials []*rig.Trial
	for _, size := range []int{minValue, largeValue} {
		trials = append(trials, &rig.Trial{Name: "durable write of " + units.Size(size).String(), System: system, Keys: load.Value(size), Workload: loneWriter})
	}
	if err := s.Measure(trials...); err != nil {
		return err
	}
	c, err := s.Cluster(rig.Spec{Replicas: 1, Keys: 1, Timed: true})
	if err != nil {
		return err
	}
	var persists []float64
	through, keys := c.Through(), load.Counters(1)
	g, err := load.Open(loneWriter, keys, through.Target)
	if err != nil {
		return err
	}
	s.Defer(g.Close)
	for range s.Repeats {
		timed, err := s.TimeAnswers(through, func() error { _, err := g.Run(s, s.Duration); return err })
		if err != nil {
			return err
		}
		if timed.Persist > 0 {
			persists = append(persists, float64(timed.Persist)/float64(time.Microsecond))
		}
	}
	s.Figure("mean time of the flushes or the sync alone, for a counter", persists, "µs", rig.NoTarget)
	return nil
}
