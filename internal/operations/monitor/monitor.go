// Package monitor serves a replica's metrics and health over HTTP. All metrics
// but the latency of commands are read from counters at the time of a scrape.
package monitor

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/pprof"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Monitor watches one server.
type Monitor struct {
	profiling bool
	latency   *prometheus.HistogramVec
	failures  *prometheus.CounterVec
}

// New returns a monitor, which serves pprof too if profiling is set.
func New(profiling bool) *Monitor {
	return &Monitor{
		profiling: profiling,
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "rmwpaxos_command_duration_seconds", Help: "Time from reading a Redis command to its reply.",
			Buckets: prometheus.ExponentialBuckets(4e-6, 2, 20),
		}, []string{"command"}),
		failures: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "rmwpaxos_command_failures_total", Help: "Redis commands that the cluster or a limit failed.",
		}, []string{"command", "reason"}),
	}
}

// Observe is for server.Config.
func (m *Monitor) Observe(command string, took time.Duration, err error) {
	m.latency.WithLabelValues(command).Observe(took.Seconds())
	if err != nil {
		m.failures.WithLabelValues(command, reason(err)).Inc()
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

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		switch snapshot := r.Snapshot(); {
		case snapshot.Core.Standing == core.Failed:
			answer(w, http.StatusServiceUnavailable, "the data file cannot be written: "+snapshot.Core.Reason)
		case slices.Contains(snapshot.Hazards, admin.Loop):
			answer(w, http.StatusServiceUnavailable, snapshot.Summary)
		default:
			answer(w, http.StatusOK, "ok")
		}
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, request *http.Request) {
		if why := r.Unready(request.Context()); why != "" {
			answer(w, http.StatusServiceUnavailable, why)
			return
		}
		answer(w, http.StatusOK, "ok")
	})
	mux.HandleFunc("GET /safe-to-stop", func(w http.ResponseWriter, request *http.Request) {
		verdict, code := r.SafeToStop(request.Context()), http.StatusServiceUnavailable
		if verdict.Safe {
			code = http.StatusOK
		}
		answer(w, code, verdict.String())
	})
	if m.profiling {
		mux.HandleFunc("/debug/pprof/", pprof.Index)
		mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
		mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	}
	return mux
}

func answer(w http.ResponseWriter, code int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	fmt.Fprintln(w, text)
}
