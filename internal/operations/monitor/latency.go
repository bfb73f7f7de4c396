package monitor

import (
	"math/bits"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	// Each bucket reaches twice as far as the one before.
	firstBucket = 4 * time.Microsecond
	buckets     = 20
	shards      = 64
)

var latencyDescription = prometheus.NewDesc("rmwpaxos_command_duration_seconds", "Time from reading a Redis command to its reply.", []string{"command"}, nil)

// latency is a histogram for each command. With the library's own, all loops would write to the same cache lines.
type latency [shards]struct {
	mu        sync.Mutex
	byCommand map[string]*histogram
	_         [112]byte
}

type histogram struct {
	// counts has one more, for what is beyond the last bucket.
	counts  [buckets + 1]uint64
	seconds float64
}

func (l *latency) add(source int, command string, count int, took time.Duration) {
	shard := &l[uint(source)%shards]
	shard.mu.Lock()
	defer shard.mu.Unlock()
	h := shard.byCommand[command]
	if h == nil {
		if h = new(histogram); shard.byCommand == nil {
			shard.byCommand = map[string]*histogram{}
		}
		shard.byCommand[command] = h
	}
	h.counts[min(bits.Len64(uint64(max(took-1, 0)/firstBucket)), buckets)] += uint64(count)
	h.seconds += float64(count) * took.Seconds()
}

func (l *latency) sum() map[string]histogram {
	sums := map[string]histogram{}
	for i := range l {
		l[i].mu.Lock()
		for command, h := range l[i].byCommand {
			sum := sums[command]
			for bucket, count := range h.counts {
				sum.counts[bucket] += count
			}
			sum.seconds += h.seconds
			sums[command] = sum
		}
		l[i].mu.Unlock()
	}
	return sums
}

func (*latency) Describe(out chan<- *prometheus.Desc) { out <- latencyDescription }

func (l *latency) Collect(out chan<- prometheus.Metric) {
	for command, h := range l.sum() {
		var total uint64
		upTo := map[float64]uint64{}
		for i, bound := range prometheus.ExponentialBuckets(firstBucket.Seconds(), 2, buckets) {
			total += h.counts[i]
			upTo[bound] = total
		}
		out <- prometheus.MustNewConstHistogram(latencyDescription, total+h.counts[buckets], h.seconds, upTo, command)
	}
}
