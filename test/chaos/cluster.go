//go:build linux

package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/rmwpaxos/rmwpaxos/internal/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/secret"
)

// cluster is three replicas, each on a host of its own. The first is never
// killed, so that a leak has the whole run to show.
type cluster struct {
	dir, binary, password string
	replicas              []*replica
	// fail hears of a replica that ends by itself.
	fail func(error)
}

type replica struct {
	host
	latest atomic.Pointer[process]
}

type process struct {
	*os.Process
	killed atomic.Bool
	exited chan struct{}
}

func newCluster(dir string, fail func(error)) (*cluster, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if err := makeBridge(); err != nil {
		return nil, err
	}
	c := &cluster{dir: dir, binary: filepath.Join(filepath.Dir(self), "rmwpaxos"), password: rand.Text(), fail: fail}
	for i, name := range []string{"a", "b", "c"} {
		r := &replica{host: host{name: name, ip: fmt.Sprint("10.0.0.", i+1)}}
		if err := r.create(); err != nil {
			return nil, err
		}
		c.replicas = append(c.replicas, r)
	}
	return c, errors.Join(
		os.WriteFile(c.path("key"), []byte(secret.NewKey()), 0o600),
		os.WriteFile(c.path("password"), []byte(c.password), 0o600),
	)
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (r *replica) clientAddr() string { return r.ip + ":6380" }
func (r *replica) httpAddr() string   { return r.ip + ":9380" }

func (c *cluster) start(ctx context.Context) error {
	for _, r := range c.replicas {
		if err := c.launch(r); err != nil {
			return err
		}
	}
	return c.waitHealthy(ctx)
}

func (c *cluster) launch(r *replica) error {
	log, err := os.OpenFile(c.path(r.name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	var peers []string
	for _, peer := range c.replicas {
		peers = append(peers, peer.ip)
	}
	words := r.inside(c.binary, "serve", "--name", r.name, "--data", c.path(r.name+".rmw"),
		"--listen", r.clientAddr(), "--gossip", r.ip+":7946", "--join", strings.Join(peers, ","), "--bootstrap", "3",
		"--key-file", c.path("key"), "--password-file", c.path("password"), "--http", r.httpAddr(), "--pprof",
		// So few registers that a run of some minutes fills them, unless deleted keys are freed.
		"--durability", "page", "--registers", "512", "--max-value", "4KiB")
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Env, cmd.Stderr = []string{}, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := errors.Join(cmd.Start(), log.Close()); err != nil {
		return err
	}
	p := &process{Process: cmd.Process, exited: make(chan struct{})}
	r.latest.Store(p)
	go func() {
		defer close(p.exited)
		if _ = cmd.Wait(); !p.killed.Load() {
			c.fail(fmt.Errorf("replica %s ended by itself: %s", r.name, cmd.ProcessState))
		}
	}()
	return nil
}

func (r *replica) kill() {
	if p := r.latest.Load(); p != nil {
		p.killed.Store(true)
		_ = p.Kill() // It fails only if the process is gone already.
		<-p.exited
	}
}

// waitHealthy returns once every replica sees all three vote.
func (c *cluster) waitHealthy(ctx context.Context) error {
	return insist(ctx, func() error {
		for _, r := range c.replicas {
			status, err := admin.Endpoint{Addrs: []string{r.clientAddr()}, Password: c.password}.Status(ctx)
			if err != nil {
				return err
			}
			if status.Health != admin.Healthy {
				return fmt.Errorf("replica %s is %s: %s %q", r.name, status.Health, status.Summary, status.Advice)
			}
		}
		return nil
	})
}

func (c *cluster) close() {
	for _, r := range c.replicas {
		r.kill()
	}
}
