package monitor

import (
	"net/http"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

func TestLatencyReadsAsTheLibrarysHistogram(t *testing.T) {
	ours := new(latency)
	theirs := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "rmwpaxos_command_duration_seconds", Help: "Time from reading a Redis command to its reply.",
		Buckets: prometheus.ExponentialBuckets(4e-6, 2, 20),
	}, []string{"command"})
	// Each command gets one duration, twice, so that the sums round alike.
	for i, took := range []time.Duration{0, 4000, 4001, 8000, 8001, time.Millisecond, 2097152000, 2097152001, time.Hour} {
		ours.add(i, took.String(), 2, took)
		ours.add(100*i, took.String(), 2, took)
		for range 4 {
			theirs.WithLabelValues(took.String()).Observe(took.Seconds())
		}
	}
	show := func(c prometheus.Collector) http.Handler {
		registry := prometheus.NewRegistry()
		registry.MustRegister(c)
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	}
	_, got := get(show(ours), "/")
	if _, want := get(show(theirs), "/"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
