//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"time"
)

const (
	mebibyte = 1 << 20
	// A run has eight periods. The first two are for warming up.
	periods          = 8
	samplesPerPeriod = 6
)

// series is one measure of one process, by period.
type series struct {
	name    string
	measure func(context.Context) (bytes int, err error)
	// slack is what it may grow by, beyond a tenth. Zero means that it is only reported.
	slack   int
	samples [periods][]int
}

type memory []*series

func newMemory(c *cluster) (m memory) {
	for i, r := range c.replicas {
		heap := &series{name: r.name + " live heap", measure: r.liveHeap}
		resident := &series{name: r.name + " resident, no files", measure: r.residentSize}
		if i == 0 {
			heap.slack, resident.slack = mebibyte, 4*mebibyte
		}
		m = append(m, heap, resident)
	}
	// This heap also holds the rounds that are not yet checked.
	return append(m, &series{name: "clients' live heap", slack: 2 * mebibyte, measure: func(context.Context) (int, error) {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc), nil
	}})
}

var (
	heapLine     = regexp.MustCompile(`# HeapAlloc = (\d+)`)
	residentLine = regexp.MustCompile(`RssAnon:\s*(\d+) kB`)
	// direct ignores any proxy in the environment.
	direct = http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 500 * time.Millisecond}
)

func findNumber(line *regexp.Regexp, text []byte, err error) (int, error) {
	match := line.FindSubmatch(text)
	if err != nil || match == nil {
		return 0, errors.Join(err, fmt.Errorf("no line matches %s", line))
	}
	return strconv.Atoi(string(match[1]))
}

func (r *replica) liveHeap(ctx context.Context) (int, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+r.httpAddr()+"/debug/pprof/heap?gc=1&debug=1", nil)
	if err != nil {
		return 0, err
	}
	response, err := direct.Do(request)
	if err != nil {
		return 0, err
	}
	text, err := io.ReadAll(response.Body)
	return findNumber(heapLine, text, errors.Join(err, response.Body.Close()))
}

func (r *replica) residentSize(context.Context) (int, error) {
	p := r.latest.Load()
	if p == nil || p.killed.Load() {
		return 0, os.ErrProcessDone
	}
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	kibibytes, err := findNumber(residentLine, text, err)
	return kibibytes << 10, err
}

func (m memory) watch(ctx context.Context, duration time.Duration) {
	for began := time.Now(); pause(ctx, duration/periods/samplesPerPeriod); {
		period := min(int(time.Since(began)*periods/duration), periods-1)
		for _, s := range m {
			// A replica that is dead or stopped gives no sample.
			if size, err := s.measure(ctx); err == nil {
				s.samples[period] = append(s.samples[period], size)
			}
		}
	}
}

// median is zero if the periods have no sample.
func median(periods ...[]int) int {
	all := slices.Concat(periods...)
	if len(all) == 0 {
		return 0
	}
	slices.Sort(all)
	return all[len(all)/2]
}

// verify compares the last quarter of the run with the second.
func (m memory) verify() (err error) {
	for _, s := range m {
		early, late := median(s.samples[2:4]...), median(s.samples[6:]...)
		switch {
		case s.slack == 0:
		case early == 0 || late == 0:
			err = errors.Join(err, fmt.Errorf("%s could not be measured", s.name))
		case late > early+early/10+s.slack:
			err = errors.Join(err, fmt.Errorf("memory is not flat: %s grew from %d to %d bytes", s.name, early, late))
		}
	}
	return err
}

func (m memory) report(w io.Writer) {
	fmt.Fprintln(w, "\nmemory in MiB, the median of each eighth of the run; a is never killed")
	for _, s := range m {
		fmt.Fprintf(w, "%-24s", s.name)
		for _, samples := range s.samples {
			if len(samples) == 0 {
				fmt.Fprintf(w, " %6s", "-")
			} else {
				fmt.Fprintf(w, " %6.1f", float64(median(samples))/mebibyte)
			}
		}
		fmt.Fprintln(w)
	}
}
