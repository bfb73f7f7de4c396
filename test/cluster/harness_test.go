// Package cluster_test tries the whole product as its users meet it: real
// `rmwpaxos serve` processes on loopback, reached through go-redis, Dial and the
// command line. It needs nothing but Go.
package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func init() {
	// go-redis logs each failure to reach a replica that a test has killed.
	logging.Disable()
}

type replica = localcluster.Replica

// patient replicas do not take a busy test machine for a missing quorum.
var patient = []string{"--timeout", "10s"}

// cluster is a local cluster with the test that it belongs to.
type cluster struct {
	*localcluster.Cluster
	t *testing.T
	// keyFile and passwordFile are empty unless the cluster is locked.
	keyFile, passwordFile string
}

// layOut starts nothing. Later flags override earlier ones.
func layOut(t *testing.T, o localcluster.Options) *cluster {
	t.Helper()
	o.Flags = append([]string{"--durability", "volatile", "--max-value", "256"}, o.Flags...)
	return &cluster{Cluster: clustertest.New(t, o), t: t}
}

// startThree runs the usual cluster.
func startThree(t *testing.T, flags ...string) (cl *cluster, a, b, c *replica) {
	t.Helper()
	cl = layOut(t, localcluster.Options{Flags: flags, HTTP: true})
	cl.start(cl.Replicas...)
	return cl, cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
}

// launch does not wait for the replicas to be ready.
func (c *cluster) launch(replicas ...*replica) {
	c.t.Helper()
	for _, r := range replicas {
		must(c.t, r.Start())
	}
}

// start returns once each replica serves, and sees every running voter vote.
func (c *cluster) start(replicas ...*replica) {
	c.t.Helper()
	c.launch(replicas...)
	c.awaitReady(replicas...)
}

func (c *cluster) awaitReady(replicas ...*replica) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), clustertest.Patience)
	defer cancel()
	for _, r := range replicas {
		must(c.t, r.WaitReady(ctx))
	}
	for _, r := range replicas {
		c.awaitStatus(r, "the others to vote", func(s admin.Status) bool {
			return !slices.ContainsFunc(s.Members, func(m admin.Member) bool {
				return m.Voter && !m.Voting && slices.ContainsFunc(replicas, func(r *replica) bool { return r.Name == m.Name && r.Addr == m.Addr.String() })
			})
		})
	}
}

func (c *cluster) stop(replicas ...*replica) {
	c.t.Helper()
	for _, r := range replicas {
		must(c.t, r.Stop())
	}
}

// join starts a new replica, and waits until the running ones hear it.
func (c *cluster) join(name string, flags ...string) *replica {
	c.t.Helper()
	r, err := c.Add(name, flags...)
	must(c.t, err)
	c.start(r)
	for _, other := range c.Replicas {
		if other.Running() {
			c.awaitStatus(other, name+" to be up", func(s admin.Status) bool { return member(s, name).Alive })
		}
	}
	return r
}

// redis never sends a command twice.
func (c *cluster) redis(r *replica) *redis.Client {
	client := redis.NewClient(&redis.Options{
		Addr: r.Addr, Password: r.Endpoint().Password, MaxRetries: -1, PoolSize: 64,
		DialTimeout: clustertest.Patience, ReadTimeout: clustertest.Patience, DialerRetries: 1,
	})
	c.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (c *cluster) dial(r *replica) *rmwpaxos.DB {
	c.t.Helper()
	db, err := rmwpaxos.Dial(c.t.Context(), r.Addr, rmwpaxos.DialConfig{
		Timeout: clustertest.Patience, KeyFile: c.keyFile, Password: r.Endpoint().Password,
	})
	must(c.t, err)
	c.t.Cleanup(func() { _ = db.Close() })
	return db
}

// run runs the binary, and returns all that it printed.
func run(t *testing.T, args ...string) (output string, exit int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
	defer cancel()
	text, err := exec.CommandContext(ctx, clustertest.Binary(t), args...).CombinedOutput()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		return string(text), failure.ExitCode()
	}
	must(t, err)
	return string(text), 0
}

// cli runs a command against one replica, and checks its exit status.
func (c *cluster) cli(r *replica, wantExit int, args ...string) string {
	c.t.Helper()
	if args = append(args, "--addr", r.Addr); c.passwordFile != "" {
		args = append(args, "--password-file", c.passwordFile)
	}
	output, exit := run(c.t, args...)
	if exit != wantExit {
		c.t.Fatalf("rmwpaxos %s exited with %d, want %d:\n%s", strings.Join(args, " "), exit, wantExit, output)
	}
	return output
}

// refusesToStart returns what a replica said as it gave up.
func (c *cluster) refusesToStart(r *replica) string {
	c.t.Helper()
	before := len(r.Log())
	c.launch(r)
	eventually(c.t, r.Name+" to give up", func() bool { return !r.Running() })
	if r.Wait() == nil {
		c.t.Fatalf("%s exited with 0", r.Name)
	}
	return r.Log()[before:]
}

func (c *cluster) awaitStatus(r *replica, what string, holds func(admin.Status) bool) (status admin.Status) {
	c.t.Helper()
	var err error
	if !within(func() bool {
		if !r.Running() {
			c.t.Fatalf("%s has ended", r.Name)
		}
		status, err = r.Endpoint().Status(c.t.Context())
		return err == nil && holds(status)
	}) {
		c.t.Fatalf("%s waited in vain for %s; error %v, status %+v", r.Name, what, err, status)
	}
	return status
}

func (c *cluster) awaitHealthy(replicas ...*replica) (status admin.Status) {
	c.t.Helper()
	for _, r := range replicas {
		status = c.awaitStatus(r, "health", func(s admin.Status) bool { return s.Health == admin.Healthy && s.Change == nil })
	}
	return status
}

// awaitAdvice waits until one piece of advice in the status, and one line of the log, has all the phrases.
func (c *cluster) awaitAdvice(r *replica, phrases ...string) admin.Status {
	c.t.Helper()
	says := func(text string) bool { return hasAll(text, phrases) }
	status := c.awaitStatus(r, fmt.Sprintf("advice with %q", phrases), func(s admin.Status) bool { return slices.ContainsFunc(s.Advice, says) })
	eventually(c.t, fmt.Sprintf("%s to log %q", r.Name, phrases), func() bool { return slices.ContainsFunc(strings.Split(r.Log(), "\n"), says) })
	return status
}

func allUse(s admin.Status, slots int) bool {
	return !slices.ContainsFunc(s.Members, func(m admin.Member) bool { return m.Voter && (!m.Voting || m.SlotsUsed != uint64(slots)) })
}

// awaitSlots waits until r has heard that every voter uses so many slots.
func (c *cluster) awaitSlots(r *replica, used int) {
	c.t.Helper()
	c.awaitStatus(r, fmt.Sprintf("%d slots in use", used), func(s admin.Status) bool { return allUse(s, used) })
}

// spread writes all of a cluster's keys until every voter has them. A write needs only a quorum.
func (c *cluster) spread(r *replica, keys contents) contents {
	c.t.Helper()
	client := c.redis(r)
	var written time.Time
	c.awaitStatus(r, "every voter to have the keys", func(s admin.Status) bool {
		if time.Since(written) < time.Second {
			return allUse(s, len(keys))
		}
		keys.write(c.t, client)
		written = time.Now()
		return false
	})
	return keys
}

func member(s admin.Status, name string) admin.Member {
	if i := slices.IndexFunc(s.Members, func(m admin.Member) bool { return m.Name == name }); i >= 0 {
		return s.Members[i]
	}
	return admin.Member{}
}

func voters(s admin.Status) string {
	var names []string
	for _, m := range s.Members {
		if m.Voter {
			names = append(names, m.Name)
		}
	}
	return strings.Join(names, " ")
}

// metric reads a series such as `name{label="value"}`.
func (c *cluster) metric(r *replica, series string) (value float64) {
	c.t.Helper()
	response, err := http.Get("http://" + r.HTTP + "/metrics")
	must(c.t, err)
	page, err := io.ReadAll(response.Body)
	must(c.t, errors.Join(err, response.Body.Close()))
	_, rest, _ := strings.Cut(string(page), "\n"+series+" ")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		c.t.Fatalf("%s has no metric %s", r.Name, series)
	}
	return value
}

// pause returns once a child of this process has stopped, which is later than the signal.
func pause(t *testing.T, pid int) {
	t.Helper()
	must(t, syscall.Kill(pid, syscall.SIGSTOP))
	var status syscall.WaitStatus
	_, err := syscall.Wait4(pid, &status, syscall.WUNTRACED, nil)
	must(t, err)
}
