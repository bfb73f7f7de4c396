// Package vitals has a replica's metrics, which are read from counters at the time of a scrape,
// and its health checks. Programs that embed a replica link it, so it uses no metrics library.
package vitals

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// Handler serves the health checks, and Metrics alone.
func Handler(r *replica.Replica) http.Handler {
	return Mux(r, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", textFormat)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		writeText(w, Metrics(r.Snapshot()))
	}))
}

// Mux serves the health checks, and has metrics answer scrapes.
func Mux(r *replica.Replica, metrics http.Handler) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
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
	return mux
}

func answer(w http.ResponseWriter, code int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	fmt.Fprintln(w, text)
}
