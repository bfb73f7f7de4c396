// Package clustertest gives tests the rmwpaxos binary, and local clusters of it.
package clustertest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loan"
)

// Patience bounds a wait for something that takes a moment on an idle machine.
const Patience = time.Minute

const command = "github.com/rmwpaxos/rmwpaxos/cmd/rmwpaxos"

// build leaves the binary in Go's build cache, where all test packages share it and nobody has to remove it.
var build = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("RMWPAXOS_TEST_BINARY"); path != "" {
		return path, nil
	}
	dirs, err := runGo("list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", command)
	if err != nil {
		return "", err
	}
	// `go test` repeats an old result unless something that the test opened has changed.
	for dir := range strings.SplitSeq(dirs, "\n") {
		if _, err := os.ReadDir(dir); err != nil {
			return "", err
		}
	}
	// A run that links names a temporary file, and the next names the copy in the cache.
	for range 5 {
		path, err := runGo("run", "-exec", "echo", command)
		if _, gone := os.Stat(path); err != nil || gone == nil {
			return path, err
		}
	}
	return "", errors.New("the build cache does not keep rmwpaxos; build it, and set RMWPAXOS_TEST_BINARY")
})

func runGo(args ...string) (string, error) {
	var problems strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Stderr = &problems
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("building rmwpaxos: %w\n%s", err, &problems)
	}
	return strings.TrimSpace(string(output)), nil
}

// Binary returns RMWPAXOS_TEST_BINARY, or else builds cmd/rmwpaxos, once.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// New lays out a cluster that ends with the test, and shows its logs if the test fails.
// Binary and Dir may be left out. Unless Flags say otherwise, files hold 4096 keys.
func New(t testing.TB, o localcluster.Options) *localcluster.Cluster {
	t.Helper()
	if o.Binary == "" {
		o.Binary = Binary(t)
	}
	if o.Dir == "" {
		o.Dir = t.TempDir()
	}
	o.Flags = append([]string{"--registers", "4096"}, o.Flags...)
	c, err := localcluster.New(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
		for _, r := range c.Replicas {
			if t.Failed() {
				t.Logf("log of replica %s:\n%s", r.Name, r.Log())
			}
		}
	})
	return c
}

// Start is New, and then waits until every replica is ready.
func Start(t testing.TB, o localcluster.Options) *localcluster.Cluster {
	t.Helper()
	c := New(t, o)
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	if err := c.Start(ctx); err != nil {
		t.Fatal(err)
	}
	return c
}

// Loops gives neighbouring replicas different numbers of loops, where the build can run several.
func Loops(replica int) int {
	if !loan.Possible {
		return 1
	}
	return []int{3, 1, 2}[replica%3]
}
