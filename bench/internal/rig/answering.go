package rig

import (
	"encoding/json"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

const (
	startPath = "/debug/stopwatch/start"
	stopPath  = "/debug/stopwatch/stop"
)

// Answering is how long a replica took from receiving a request to sending its answer.
type Answering struct {
	Samples int
	Median  time.Duration
	// Persist is the mean of a sample of its persists meanwhile.
	Persist time.Duration
}

// WithStopwatch is `serve --stopwatch`. It adds what TimeAnswers asks to a replica's pages, and must be called before the replica starts.
func WithStopwatch(pages func(*replica.Replica) http.Handler) func(*replica.Replica) http.Handler {
	watch := fabric.InstallStopwatch()
	return func(r *replica.Replica) http.Handler {
		var mu sync.Mutex
		var before replica.Snapshot
		mux := http.NewServeMux()
		mux.Handle("/", pages(r))
		mux.HandleFunc(startPath, func(http.ResponseWriter, *http.Request) {
			mu.Lock()
			defer mu.Unlock()
			before = r.Snapshot()
			watch.Listen()
		})
		mux.HandleFunc(stopPath, func(w http.ResponseWriter, _ *http.Request) {
			mu.Lock()
			defer mu.Unlock()
			answers, after := watch.Answers(), r.Snapshot()
			persist := (after.Core.Core.PersistTime - before.Core.Core.PersistTime) / time.Duration(max(after.Core.Core.Persists-before.Core.Core.Persists, 1))
			_ = json.NewEncoder(w).Encode(Answering{len(answers), MedianOf(answers), persist}) // The asker notices.
		})
		return mux
	}
}

// MedianOf is zero for no values.
func MedianOf[T int | time.Duration](values []T) T {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// TimeAnswers times the replicas of a Spec.Timed cluster during work. It returns the figures of the one
// that answered most often, since a steady writer waits for that one. A running cluster has no samples.
func (s *Session) TimeAnswers(system System, work func() error) (busiest Answering, err error) {
	for _, addr := range system.profiles {
		if _, err := fetch(s, "http://"+addr+startPath, 0); err != nil {
			return busiest, err
		}
	}
	if err := work(); err != nil {
		return busiest, err
	}
	for _, addr := range system.profiles {
		var a Answering
		page, err := fetch(s, "http://"+addr+stopPath, 0)
		if err == nil {
			err = json.Unmarshal(page, &a)
		}
		if err != nil {
			return busiest, err
		}
		if a.Samples >= busiest.Samples {
			busiest = a
		}
	}
	return busiest, nil
}
