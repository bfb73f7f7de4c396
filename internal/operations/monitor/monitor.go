// Package monitor is what `rmwpaxos serve` offers over HTTP: the replica's vitals, and through
// the Prometheus library the latency of commands and the metrics of the process.
package monitor

import (
	"errors"
	"net/http"
	"net/http/pprof"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/vitals"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// Monitor watches one server.
type Monitor struct {
	profiling bool
	latency   *latency
	failures  *prometheus.CounterVec
}

// New returns a monitor, which serves pprof too if profiling is set.
func New(profiling bool) *Monitor {
	return &Monitor{
		profiling: profiling,
		latency:   new(latency),
		failures: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "rmwpaxos_command_failures_total", Help: "Redis commands that the cluster or a limit failed.",
		}, []string{"command", "reason"}),
	}
}

// Observe is for server.Config.
func (m *Monitor) Observe(o resp.Observation) {
	m.latency.add(o.Source, o.Command, o.Count, o.Took)
	if o.Err != nil {
		m.failures.WithLabelValues(o.Command, reason(o.Err)).Add(float64(o.Count))
	}
}

func reason(err error) string {
	switch {
	case errors.Is(err, register.ErrUncertain):
		return "uncertain"
	case errors.Is(err, register.ErrUnavailable):
		return "unavailable"
	case errors.Is(err, register.ErrFull):
		return "full"
	case errors.Is(err, register.ErrTooLarge):
		return "too_large"
	}
	return "other"
}

// Handler is for server.Config.
func (m *Monitor) Handler(r *replica.Replica) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.latency, m.failures, collector{r.Snapshot},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	mux := vitals.Mux(r, promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	if m.profiling {
		mux.HandleFunc("/debug/pprof/", pprof.Index)
		mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	}
	return mux
}

// collector hands the library the metrics of a snapshot.
type collector struct{ snapshot func() replica.Snapshot }

// Describe announces nothing, because the peers come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	for _, m := range vitals.Metrics(c.snapshot()) {
		kind, labels := prometheus.GaugeValue, prometheus.Labels{}
		if m.Counter {
			kind = prometheus.CounterValue
		}
		for label := range slices.Chunk(m.Labels, 2) {
			labels[label[0]] = label[1]
		}
		desc := prometheus.NewDesc(m.Name, m.Help, nil, labels)
		metric, err := prometheus.NewConstMetric(desc, kind, m.Value)
		if err != nil {
			metric = prometheus.NewInvalidMetric(desc, err)
		}
		out <- metric
	}
}
