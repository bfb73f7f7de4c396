package bench

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
)

// shortRounds splits each repeat, because the host's speed drifts within a second by more than the ratios may.
const shortRounds = 3

var loneWriter = load.Workload{Clients: 1, Writes: 1}

func (o Options) fastWrite(s *rig.Session) error {
	system, err := s.Embedded(rig.Spec{Keys: 1})
	if err != nil {
		return err
	}
	write := &rig.Trial{Name: "fast write", System: system, Keys: load.Counters(1), Workload: loneWriter}
	keyed := &rig.Trial{Name: "fast write with a cluster key", Keys: load.Counters(1), Workload: loneWriter}
	trials := []*rig.Trial{write}
	var baselines []*rig.Trial
	var onePeer *rig.Trial
	if s.Running != nil {
		s.Note("The caller is a client made by Dial. There is no baseline, which needs processes beside the replicas.")
	} else {
		if o.ClusterKey {
			if keyed.System, err = s.Embedded(rig.Spec{Keys: 1, Keyed: true}); err != nil {
				return err
			}
			trials = append(trials, keyed)
		}
		if baselines, onePeer, err = o.baselines(s, system); err != nil {
			return err
		}
		trials = append(trials, onePeer)
	}
	s.Repeats, s.Duration = s.Repeats*shortRounds, s.Duration/shortRounds
	s.Note(fmt.Sprintf("Each repeat is split into %d rounds.", shortRounds))
	if err := s.Measure(append(trials, baselines...)...); err != nil {
		return err
	}
	if len(baselines) > 0 {
		fastest := slices.MinFunc(baselines, func(a, b *rig.Trial) int { return cmp.Compare(a.Median(rig.P50), b.Median(rig.P50)) })
		s.Ratio("p50 over that of the "+fastest.Name, rig.P50, write, fastest, rig.AtMost(1.3))
		s.Ratio("p99 over that of the "+fastest.Name, rig.P99, write, fastest, rig.AtMost(2))
		s.Ratio("p50 over that of one peer alone", rig.P50, write, onePeer, rig.NoTarget)
	}
	s.Figure("writes in one round trip", write.Values(rig.OneRoundTrip), "%", rig.AtLeast(99))
	s.Figure("allocations per write, in the whole process", write.Values(rig.Allocations), "", rig.NoTarget)
	s.Ratio("p50 with a cluster key over p50 without", rig.P50, keyed, write, rig.AtMost(1.1))
	return nil
}

// baselines starts bare exchanges with the datagram sizes of a system's fast write.
func (o Options) baselines(s *rig.Session, system rig.System) (trials []*rig.Trial, onePeer *rig.Trial, err error) {
	request, reply, err := datagramSizes(s, system)
	if err != nil {
		return nil, nil, err
	}
	var exchanges [baseline.Echoes]*baseline.Exchange
	for i := range exchanges {
		if exchanges[i], err = baseline.Start(o.Echo, i+1, s.Fabric == "verbs", request, reply); err != nil {
			return nil, nil, err
		}
		s.Defer(exchanges[i].Close)
	}
	s.Note(fmt.Sprintf("The baseline sends %d bytes to each of two processes, which answer with %d, as a fast write does. The first answer counts.", request, reply))
	s.Note("A steady writer sends to its slower peer in batches, so an exchange with one peer alone is shown too.")
	trial := func(name string, exchange *baseline.Exchange, mode baseline.Mode) *rig.Trial {
		return &rig.Trial{
			Name: name + ", " + mode.Name, Keys: load.Counters(1), Workload: load.Workload{Clients: 1},
			System: rig.System{Target: exchange.Target(mode), Pids: exchange.Pids, Stateless: true},
		}
	}
	for _, mode := range baseline.Modes {
		trials = append(trials, trial("baseline", exchanges[1], mode))
	}
	return trials, trial("one peer alone", exchanges[0], baseline.Spinning), nil
}

// datagramSizes counts bytes per write and peer, since a peer that lags answers several writes in one datagram.
func datagramSizes(s *rig.Session, system rig.System) (request, reply int, err error) {
	const mostWrites, longest = 2000, 2 * time.Second
	client, err := system.Target(0, load.Counters(1))
	if err != nil {
		return 0, 0, err
	}
	before, beforeErr := system.Count(s)
	var writes float64
	for start := time.Now(); err == nil && writes < mostWrites && time.Since(start) < longest; writes++ {
		err = client.Do([]load.Op{{Write: true}})
	}
	after, afterErr := system.Count(s)
	if err := errors.Join(beforeErr, err, afterErr, client.Close()); err != nil {
		return 0, 0, err
	}
	size := func(before, after rig.Traffic) int {
		return int(math.Round((after.Bytes - before.Bytes) / (2 * writes)))
	}
	return size(before.Received, after.Received), size(before.Sent, after.Sent), nil
}
