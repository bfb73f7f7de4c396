//go:build integration

package upgrade_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

// cluster has a key and a password, and replicas of any version.
type cluster struct {
	*localcluster.Cluster
	t             *testing.T
	dir, password string
}

func found(t *testing.T, v version) *cluster {
	c := &cluster{t: t, dir: t.TempDir(), password: rand.Text()}
	c.must(os.WriteFile(c.path("key"), []byte(secret.NewKey()), 0o600))
	c.must(os.WriteFile(c.path("password"), []byte(c.password), 0o600))
	c.Cluster = clustertest.New(t, localcluster.Options{
		Binary: c.path("rmwpaxos"), Dir: c.dir, HTTP: true, Password: c.password,
		Flags: []string{"--key-file", c.path("key"), "--password-file", c.path("password"), "--registers", "512", "--max-value", "16KiB", "--timeout", "10s"},
	})
	c.start(v, c.Replicas...)
	return c
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// eventually repeats try until it succeeds.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	for deadline := time.Now().Add(clustertest.Patience); ; time.Sleep(10 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if t.Failed() || time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func (c *cluster) running() []*localcluster.Replica {
	return slices.DeleteFunc(slices.Clone(c.Replicas), func(r *localcluster.Replica) bool { return !r.Running() })
}

// start is launch, and waits for a healthy cluster.
func (c *cluster) start(v version, replicas ...*localcluster.Replica) {
	c.t.Helper()
	c.launch(v, replicas...)
	c.awaitHealth()
}

// launch installs a version, as a package does under running replicas, and starts some with it.
func (c *cluster) launch(v version, replicas ...*localcluster.Replica) {
	c.t.Helper()
	c.must(os.RemoveAll(c.path("rmwpaxos")))
	c.must(os.Symlink(v.server, c.path("rmwpaxos")))
	for _, r := range replicas {
		if v.name == "current" {
			r.Flags = append(r.Flags, "--loops", strconv.Itoa(clustertest.Loops(slices.Index(c.Replicas, r))))
		}
		c.must(r.Start())
	}
	ctx, cancel := context.WithTimeout(c.t.Context(), clustertest.Patience)
	defer cancel()
	for _, r := range replicas {
		c.must(r.WaitReady(ctx))
	}
}

func (c *cluster) join(name string, v version) *localcluster.Replica {
	c.t.Helper()
	r, err := c.Add(name)
	c.must(err)
	c.start(v, r)
	return r
}

// awaitHealth returns once each running replica is healthy, hears all the others, and knows of no change under way.
func (c *cluster) awaitHealth() {
	c.t.Helper()
	eventually(c.t, func() error {
		for _, r := range c.running() {
			status, err := r.Endpoint().Status(c.t.Context())
			if err != nil {
				return err
			}
			alive := slices.DeleteFunc(status.Members, func(m admin.Member) bool { return !m.Alive })
			if status.Health != admin.Healthy || status.Change != nil || len(alive) < len(c.running()) {
				return fmt.Errorf("%s is %s, and hears %d members: %s %q", r.Name, status.Health, len(alive), status.Summary, status.Advice)
			}
		}
		return nil
	})
}

// command runs a version's command line against a replica, and requires success.
func (c *cluster) command(v version, r *localcluster.Replica, args ...string) {
	c.t.Helper()
	run(c.t, c.dir, slices.Concat([]string{v.server}, args, []string{"--addr", r.Addr, "--password-file", c.path("password")})...)
}

// stop ends a replica, whose counters end with it.
func (c *cluster) stop(r *localcluster.Replica) {
	c.t.Helper()
	c.must(checkRejections(r))
	c.must(r.Stop())
	checkLog(c.t, "replica "+r.Name, r.Log())
}

var (
	rejections = regexp.MustCompile(`(?m)^rmwpaxos_datagrams_rejected_total\{reason="(?:malformed|damaged|newer_version|wrong_key)"\} (.*)$`)
	// Malformed messages have no metric, but the first is always logged.
	complaint = regexp.MustCompile(`(?m)^.*(malformed|rejected a datagram|gossip refused).*$`)
	// direct ignores any proxy in the environment.
	direct = http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: clustertest.Patience}
)

func checkRejections(r *localcluster.Replica) error {
	response, err := direct.Get("http://" + r.HTTP + "/metrics")
	if err != nil {
		return err
	}
	metrics, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		return err
	}
	counts := rejections.FindAllStringSubmatch(string(metrics), -1)
	if len(counts) != 4 || slices.ContainsFunc(counts, func(count []string) bool { return count[1] != "0" }) {
		return fmt.Errorf("replica %s must count no rejected datagram for any of four reasons: %q", r.Name, counts)
	}
	return nil
}

func checkLog(t *testing.T, who, log string) {
	t.Helper()
	if line := complaint.FindString(log); line != "" {
		t.Errorf("%s did not understand a peer: %s", who, line)
	}
}
