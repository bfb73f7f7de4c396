package bench

import (
	"errors"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/fabric"
)

const (
	// fewestLaps make a median that a stray heartbeat does not move, however short the round.
	fewestLaps = 9
	mostLaps   = 1 << 16
	lapTimeout = 30 * time.Second
)

// lapTimer times a lone caller's writes in rounds of their own, since reading clocks slows them.
type lapTimer struct {
	*rig.Session
	watch   *fabric.Stopwatch
	system  rig.System
	newKeys func() *load.Keyspace
}

type timedClient struct {
	load.Client
	watch *fabric.Stopwatch
	laps  *[]fabric.Laps
}

func (c timedClient) Do(ops []load.Op) error {
	c.watch.Begin()
	err := c.Client.Do(ops)
	if laps, whole := c.watch.End(); whole && len(*c.laps) < mostLaps {
		*c.laps = append(*c.laps, laps)
	}
	return err
}

// withRounds hands f a function that writes for one round, and returns the median of each lap.
func (t lapTimer) withRounds(f func(round func() (fabric.Laps, error)) error) error {
	keys := t.newKeys()
	all := make([]fabric.Laps, 0, mostLaps)
	return t.Filled([]*rig.Trial{{Name: "the timed writes", System: t.system, Keys: keys}}, func() error {
		workload := loneWriter
		workload.Rate = float64(t.Rate)
		g, err := load.Open(workload, keys, func(n int, keys *load.Keyspace) (load.Client, error) {
			client, err := t.system.Target(n, keys)
			return timedClient{client, t.watch, &all}, err
		})
		if err != nil {
			return err
		}
		t.Defer(g.Close)
		return f(func() (fabric.Laps, error) {
			all = all[:0]
			for start := time.Now(); len(all) < fewestLaps && time.Since(start) < lapTimeout; {
				if _, err := g.Run(t, t.Duration); err != nil || t.Err() != nil {
					return fabric.Laps{}, errors.Join(err, t.Err())
				}
			}
			if len(all) == 0 {
				return fabric.Laps{}, errors.New("no write was answered over the fabric")
			}
			return medianLaps(all), nil
		})
	})
}

func medianLaps(all []fabric.Laps) fabric.Laps {
	var before, sending, away, after []time.Duration
	var requests, replies []int
	for _, l := range all {
		before, sending, away, after = append(before, l.Before), append(sending, l.Sending), append(away, l.Away), append(after, l.After)
		requests, replies = append(requests, l.RequestBytes), append(replies, l.ReplyBytes)
	}
	return fabric.Laps{
		Before: rig.MedianOf(before), Sending: rig.MedianOf(sending), Away: rig.MedianOf(away), After: rig.MedianOf(after),
		RequestBytes: rig.MedianOf(requests), ReplyBytes: rig.MedianOf(replies),
	}
}

func (t lapTimer) datagramSizes() (request, reply int, err error) {
	err = t.withRounds(func(round func() (fabric.Laps, error)) error {
		laps, err := round()
		request, reply = laps.RequestBytes, laps.ReplyBytes
		return err
	})
	return request, reply, err
}

// stretch is one part of a write in one round.
type stretch struct {
	name, meaning string
	time          time.Duration
}

// divide names the parts of a write. wire is zero without a baseline, and the peer has no samples in a running cluster.
func divide(laps fabric.Laps, wire time.Duration, peer rig.Answering, peerTimed bool) []stretch {
	rest := max(laps.Away-peer.Median, 0)
	onWire := stretch{"the wire", "what the bare exchange waits: both network stacks, there and back", min(wire, rest)}
	var away []stretch
	switch persist := min(peer.Persist, peer.Median); {
	case wire == 0:
		away = []stretch{{"awaiting the votes", "the wire, and the peers' waking, voting and persisting", laps.Away}}
	case !peerTimed:
		away = []stretch{onWire, {"at the peers", "the rest of the wait: waking, voting and persisting", rest - onWire.time}}
	default:
		away = []stretch{
			onWire,
			{"waking", "the rest of the wait: until either loop notices its datagram", rest - onWire.time},
			{"voting", "at the peer: decoding, the acceptor's rule, encoding", peer.Median - persist},
			{"persisting", "at the peer: making the vote durable (a mean)", persist},
		}
	}
	return append(append([]stretch{
		{"encoding", "from the call to the send: the update, the proposal, any encryption", laps.Before},
		{"sending", "handing the datagrams to the kernel or the adapter", laps.Sending},
	}, away...), stretch{"returning", "from the last vote until the call returns", laps.After})
}

// breakDown reports where the time of a write goes. b may be nil.
func (t lapTimer) breakDown(title string, b *bareExchanges) error {
	var rounds [][]stretch
	err := t.withRounds(func(round func() (fabric.Laps, error)) error {
		for range t.Repeats {
			var laps fabric.Laps
			var wire time.Duration
			peer, err := t.TimeAnswers(t.system, func() (err error) { laps, err = round(); return err })
			if err == nil && b != nil {
				wire, err = b.quorum.Wire(t.Duration / 2)
			}
			if err != nil {
				return err
			}
			rounds = append(rounds, divide(laps, wire, peer, t.Running == nil))
		}
		return nil
	})
	if err != nil {
		return err
	}
	var parts []report.Part
	for i, first := range rounds[0] {
		var micros []float64
		for _, round := range rounds {
			micros = append(micros, float64(round[i].time)/float64(time.Microsecond))
		}
		parts = append(parts, report.Part{Name: first.name, Meaning: first.meaning, Micros: report.SpreadOf(micros)})
	}
	t.Note("The parts of a write are medians, from later rounds with a stopwatch, so they add up to the p50 only roughly.")
	if t.SharesMachine() {
		t.Note("On one machine, a send includes the delivery, and the peers may work while it lasts.")
	}
	t.Parts("fast-write-parts", title, parts)
	return nil
}
