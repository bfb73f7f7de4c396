package rig

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime/pprof"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
)

// shortestProfile gathers a few hundred samples.
const shortestProfile = 3 * time.Second

var notInFileNames = regexp.MustCompile(`[^A-Za-z0-9]+`)

// profile has a run of its own, since sampling slows what it samples.
func (s *Session) profile(t *Trial, g *load.Generator) error {
	length := max(s.Duration, shortestProfile).Round(time.Second)
	path := func(process string) string {
		return filepath.Join(s.Profile, notInFileNames.ReplaceAllString(s.section.Name+" "+t.Name+" "+process, "-")+".pprof")
	}
	own, err := os.Create(path("bench"))
	if err != nil {
		return err
	}
	if err := pprof.StartCPUProfile(own); err != nil {
		return cmp.Or(err, own.Close())
	}
	fetched := make(chan error)
	for name, addr := range t.System.profiles {
		go func() {
			profile, err := fetch(s, fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%.0f", addr, length.Seconds()), length)
			if err == nil {
				err = os.WriteFile(path(name), profile, 0o644)
			}
			fetched <- err
		}()
	}
	_, err = g.Run(s, length)
	pprof.StopCPUProfile()
	for range t.System.profiles {
		err = cmp.Or(err, <-fetched)
	}
	return cmp.Or(err, own.Close())
}

// fetch gets a page of a local replica, which is expected to take so long.
func fetch(ctx context.Context, url string, takes time.Duration) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, takes+startTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	// Compressing would cost the replica more than the page does.
	request.Header.Set("Accept-Encoding", "identity")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", url, response.Status)
	}
	return io.ReadAll(response.Body)
}
