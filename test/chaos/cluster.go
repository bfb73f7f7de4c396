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
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

const founders, registers = 3, 512

// cluster is five hosts, on which replicas come and go. The first replica is
// never killed or removed, so that a leak has the whole run to show.
type cluster struct {
	dir, binary, password string
	replicas              []*replica
	// unattended gives the replicas that start from now on --auto-replace.
	unattended atomic.Bool
	// fail hears of a replica that ends by itself.
	fail func(error)
}

// replica is a host, with the name and the addresses that each of its members has in turn.
type replica struct {
	host
	// mu keeps faults and member changes from starting and stopping it at once.
	mu sync.Mutex
	// inService means that it has a data file, and runs unless a fault has struck it.
	inService atomic.Bool
	latest    atomic.Pointer[process]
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
	for i, name := range []string{"a", "b", "c", "d", "e"} {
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

func (c *cluster) endpoint(r *replica) admin.Endpoint {
	return admin.Endpoint{Addrs: []string{r.clientAddr()}, Password: c.password}
}

// serving lists the replicas in service, of which there are at least two.
func (c *cluster) serving() []*replica {
	return slices.DeleteFunc(slices.Clone(c.replicas), func(r *replica) bool { return !r.inService.Load() })
}

func (c *cluster) start(ctx context.Context) error {
	for _, r := range c.replicas[:founders] {
		if err := c.startEmpty(r); err != nil {
			return err
		}
	}
	return c.waitHealthy(ctx)
}

// startEmpty puts a new member on a host, in place of any that was there.
func (c *cluster) startEmpty(r *replica) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := c.destroy(r); err != nil {
		return err
	}
	err := c.launch(r)
	r.inService.Store(err == nil)
	return err
}

// retire stops a member for good, and deletes its file.
func (c *cluster) retire(r *replica) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inService.Store(false)
	return c.destroy(r)
}

// withdraw stops a member, which no fault then revives, until reinstate.
func (c *cluster) withdraw(r *replica) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inService.Store(false)
	r.kill()
}

func (c *cluster) reinstate(r *replica) error {
	r.inService.Store(true)
	return c.revive(r)
}

func (c *cluster) destroy(r *replica) error {
	r.kill()
	return os.RemoveAll(c.path(r.name + ".rmw"))
}

// revive starts a replica that was killed, unless it has been retired or started since.
func (c *cluster) revive(r *replica) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.latest.Load()
	if !r.inService.Load() || !p.killed.Load() {
		return nil
	}
	<-p.exited
	return c.launch(r)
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
		"--listen", r.clientAddr(), "--gossip", r.ip+":7946", "--join", strings.Join(peers, ","), "--bootstrap", fmt.Sprint(founders),
		"--key-file", c.path("key"), "--password-file", c.path("password"), "--http", r.httpAddr(), "--pprof",
		// So few registers that a run of some minutes fills them, unless deleted keys are freed.
		"--durability", "page", "--registers", fmt.Sprint(registers), "--max-value", "4KiB")
	if c.unattended.Load() {
		words = append(words, "--auto-replace", autoReplace.String())
	}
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

// signal does nothing to a process that has been killed.
func (p *process) signal(s syscall.Signal) error {
	if err := p.Signal(s); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

// waitHealthy returns once every replica sees all voters vote.
func (c *cluster) waitHealthy(ctx context.Context) error {
	return insist(ctx, func() error {
		for _, r := range c.serving() {
			status, err := c.endpoint(r).Status(ctx)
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
