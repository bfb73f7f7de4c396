package localcluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const (
	// stopTimeout is how long a replica has between SIGTERM and SIGKILL.
	stopTimeout = 20 * time.Second
	readyPoll   = 10 * time.Millisecond
)

// Replica is one place in a cluster. Changes to its fields apply at the next Start.
type Replica struct {
	Name string
	// Addr is for clients. HTTP is empty unless Options asks for it.
	Addr, Gossip, HTTP string
	// Data is the path of the data file.
	Data string
	// Flags come last, and override all others.
	Flags []string
	// Join replaces the gossip addresses of the cluster's replicas, unless it is nil.
	Join []string

	cluster *Cluster
	logPath string
	guards  []io.Closer
	latest  atomic.Pointer[process]
}

// process is one run. err is set once exited is closed.
type process struct {
	*os.Process
	exited   chan struct{}
	err      error
	logStart int64
}

func (r *Replica) args() []string {
	join := r.Join
	if join == nil {
		for _, other := range r.cluster.Replicas {
			join = append(join, other.Gossip)
		}
	}
	args := []string{"serve", "--name", r.Name, "--data", r.Data, "--listen", r.Addr, "--gossip", r.Gossip}
	if len(join) > 0 {
		args = append(args, "--join", strings.Join(join, ","))
	}
	if r.HTTP != "" {
		args = append(args, "--http", r.HTTP)
	}
	return slices.Concat(args, r.cluster.options.Flags, r.Flags)
}

// CommandLine runs the replica from a shell.
func (r *Replica) CommandLine() string {
	words := append([]string{r.cluster.options.Binary}, r.args()...)
	for i, word := range words {
		words[i] = admin.ShellWord(word)
	}
	return strings.Join(words, " ")
}

// Start starts the process, and does not wait for it to be ready.
func (r *Replica) Start() error {
	if r.Running() {
		return fmt.Errorf("replica %s is already running", r.Name)
	}
	log, err := os.OpenFile(r.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	p := &process{exited: make(chan struct{})}
	cmd := exec.Command(r.cluster.options.Binary, append(r.args(), "--supervised")...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return strings.HasPrefix(setting, "RMWPAXOS_") || strings.HasPrefix(setting, "NOTIFY_SOCKET=")
	})
	// In a group of its own, it hears of Ctrl-C only from the parent.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Stderr = log
	// --supervised ends the replica when this pipe closes, as it does when the parent dies.
	_, err = cmd.StdinPipe()
	if err == nil {
		p.logStart, err = log.Seek(0, io.SeekEnd)
	}
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return errors.Join(fmt.Errorf("starting replica %s: %w", r.Name, err), log.Close())
	}
	p.Process = cmd.Process
	r.latest.Store(p)
	go func() {
		p.err = errors.Join(cmd.Wait(), log.Close())
		close(p.exited)
	}()
	return nil
}

// Endpoint reaches this replica alone.
func (r *Replica) Endpoint() admin.Endpoint {
	return admin.Endpoint{Addrs: []string{r.Addr}, Password: r.cluster.options.Password, TLS: r.cluster.options.TLS}
}

// WaitReady returns once a quorum answers the replica and, if it is a voter, it votes.
func (r *Replica) WaitReady(ctx context.Context) error {
	state := "it has not answered"
	for {
		status, err := r.Endpoint().Status(ctx)
		switch {
		case !r.Running():
			return fmt.Errorf("replica %s ended: %s", r.Name, r.lastWords())
		case err == nil && status.PID != r.Pid():
			state = "another replica has its address"
		case err == nil && status.Quorum && (status.Self().Voting || !status.Self().Voter):
			return nil
		case err == nil:
			state = strings.Join(append([]string{status.Summary}, status.Advice...), "; ")
		case ctx.Err() == nil:
			state = err.Error()
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("replica %s is not ready (%s): %w", r.Name, state, ctx.Err())
		case <-time.After(readyPoll):
		}
	}
}

// Restart kills the process if it runs, starts it again, and waits until it is ready.
func (r *Replica) Restart(ctx context.Context) error {
	r.Kill()
	if err := r.Start(); err != nil {
		return err
	}
	return r.WaitReady(ctx)
}

// Pid is the process id of the latest run, or zero before the first.
func (r *Replica) Pid() int {
	if p := r.latest.Load(); p != nil {
		return p.Pid
	}
	return 0
}

// Running reports whether the process exists, even if it is suspended.
func (r *Replica) Running() bool {
	p := r.latest.Load()
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Wait returns once the latest run has ended, with the error of exec.Cmd.Wait.
func (r *Replica) Wait() error {
	p := r.latest.Load()
	if p == nil {
		return nil
	}
	<-p.exited
	return p.err
}

// Signal sends a signal to the process.
func (r *Replica) Signal(signal syscall.Signal) error {
	if !r.Running() {
		return fmt.Errorf("replica %s is not running", r.Name)
	}
	return r.latest.Load().Signal(signal)
}

// Kill is kill -9, and returns once the process is gone.
func (r *Replica) Kill() {
	_ = r.Signal(syscall.SIGKILL) // It fails only if the process is gone already.
	_ = r.Wait()
}

// Stop sends SIGTERM to a running process, and returns an error unless it then exits cleanly.
func (r *Replica) Stop() error {
	if r.Signal(syscall.SIGTERM) != nil {
		return nil
	}
	_ = r.Signal(syscall.SIGCONT)
	defer time.AfterFunc(stopTimeout, r.Kill).Stop()
	err := r.Wait()
	// A process that is still loading has no handler yet.
	if exit := new(exec.ExitError); errors.As(err, &exit) && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGTERM {
		return nil
	}
	return err
}

// Log is what all runs have written to standard error.
func (r *Replica) Log() string {
	text, _ := os.ReadFile(r.logPath) // There is no file before the first run.
	return string(text)
}

func (r *Replica) lastWords() string {
	p, log := r.latest.Load(), r.Log()
	if p == nil {
		return "it was never started"
	}
	log = strings.TrimSpace(log[min(int(p.logStart), len(log)):])
	if last := log[strings.LastIndexByte(log, '\n')+1:]; strings.HasPrefix(last, "rmwpaxos: ") {
		return strings.TrimPrefix(last, "rmwpaxos: ")
	}
	return fmt.Sprintf("%v\n%s", p.err, log)
}
