package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/term"
)

const minLockTTL = 100 * time.Millisecond

type lockCmd struct {
	clientFlags
	TTL     time.Duration  `default:"10s" placeholder:"DURATION" help:"How long the lock outlives its holder (default ${default})."`
	Wait    *time.Duration `placeholder:"DURATION" help:"Give up after this long (default: never)."`
	Key     string         `arg:"" help:"The lock's key."`
	Command []string       `arg:"" foreign:"" help:"The command and its arguments, after --."`
}

func (lockCmd) Help() string {
	return `The command finds its fencing token in RMWPAXOS_LOCK_TOKEN, and its exit status is passed on. If the lock is lost, the command gets SIGTERM and then SIGKILL, and lock exits with 1.

Example:

	rmwpaxos lock nightly-report -- sh -c 'echo "my token is $RMWPAXOS_LOCK_TOKEN"'

Waiters take turns, and --wait 0 tries once. The lock counts as lost if it is taken away, or is not renewed for 80% of --ttl. SIGKILL follows SIGTERM after a tenth of --ttl. The signals reach the command's children too, unless standard input is a terminal. On Linux the command is killed if lock is.`
}

// Validate makes bad values a matter of usage.
func (c lockCmd) Validate() error {
	if c.TTL < minLockTTL {
		return fmt.Errorf("--ttl %v is too short to renew; use at least %v", c.TTL, minLockTTL)
	}
	return nil
}

func (c lockCmd) Run(ctx context.Context) error {
	if _, err := exec.LookPath(c.Command[0]); err != nil {
		return err
	}
	endpoint, err := c.endpoint()
	if err != nil {
		return err
	}
	t := newTenure(endpoint, c.Key, c.TTL)
	token, err := t.acquire(ctx, c.Wait)
	if err != nil {
		return err
	}
	// The lock is kept after an interrupt too, until the command has ended.
	renewing, stopRenewing := context.WithCancel(context.WithoutCancel(ctx))
	held, lose := context.WithCancelCause(context.Background())
	go func() { lose(t.keep(renewing)) }()
	err = c.runCommand(ctx, held, token, t.margin()/2)
	stopRenewing()
	<-held.Done()

	lost := context.Cause(held)
	if errors.Is(lost, context.Canceled) {
		lost = t.release()
	}
	if lost != nil {
		return fmt.Errorf("lost the lock %q while the command ran: %w", c.Key, lost)
	}
	return err
}

// runCommand passes an interrupt on as SIGTERM. Once held has ended, the command has grace to stop.
func (c lockCmd) runCommand(interrupt, held context.Context, token int64, grace time.Duration) error {
	cmd := exec.Command(c.Command[0], c.Command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), lockTokenVariable+"="+strconv.FormatInt(token, 10))
	// In a process group of its own its children can be stopped too, but it could not read a terminal.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: !term.IsTerminal(int(os.Stdin.Fd()))}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	dieWithThread(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return err
	}
	send := func(signal syscall.Signal) {
		if cmd.SysProcAttr.Setpgid {
			_ = syscall.Kill(-cmd.Process.Pid, signal)
		} else {
			_ = cmd.Process.Signal(signal)
		}
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()

	var err error
	select {
	case err = <-exited:
	case <-interrupt.Done():
		send(syscall.SIGTERM)
		select {
		case err = <-exited:
		case <-held.Done():
			send(syscall.SIGKILL)
			err = <-exited
		}
	case <-held.Done():
		send(syscall.SIGTERM)
		overdue := time.AfterFunc(grace, func() { send(syscall.SIGKILL) })
		err = <-exited
		overdue.Stop()
		send(syscall.SIGKILL) // for its children
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		if status := exit.Sys().(syscall.WaitStatus); status.Signaled() {
			return exitStatus(128 + int(status.Signal()))
		}
		return exitStatus(exit.ExitCode())
	}
	return err
}
