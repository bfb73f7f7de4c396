package main

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fill writes until not one more byte fits.
func fill(t *testing.T, w syscall.Conn) {
	raw, err := w.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) {
		for err == nil {
			_, err = syscall.Write(int(fd), []byte("\n"))
		}
	}))
}

// deafPipe is full, or has no reader.
func deafPipe(t *testing.T, full bool) *os.File {
	r, w, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	if full {
		fill(t, w)
	} else {
		must(t, r.Close())
	}
	return w
}

// deafSystemd is a notification socket whose queue is full.
func deafSystemd(t *testing.T) string {
	dir, err := os.MkdirTemp("", "notify") //nolint:usetesting // A socket's path must be short.
	must(t, err)
	addr := &net.UnixAddr{Name: filepath.Join(dir, "socket"), Net: "unixgram"}
	socket, err := net.ListenUnixgram(addr.Net, addr)
	must(t, err)
	sender, err := net.DialUnix(addr.Net, nil, addr)
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(sender.Close(), socket.Close(), os.RemoveAll(dir))) })
	fill(t, sender)
	return addr.Name
}

func TestOutputThatNobodyTakesStopsNothing(t *testing.T) {
	t.Parallel()
	for name, full := range map[string]bool{"full": true, "closed": false} {
		start := func(u terminal, args ...string) *exec.Cmd {
			cmd, pipe := u.command(args...), deafPipe(u.t, full)
			cmd.Stdout, cmd.Stderr, cmd.Env = pipe, pipe, append(cmd.Env, "NOTIFY_SOCKET="+deafSystemd(u.t))
			must(u.t, cmd.Start())
			return cmd
		}
		lonePlace := func(t *testing.T) (terminal, *localcluster.Replica) {
			t.Parallel()
			place := clustertest.New(t, localcluster.Options{Replicas: 1}).Replicas[0]
			return terminal{t, place.Addr}, place
		}
		t.Run("serve/"+name, func(t *testing.T) {
			u, place := lonePlace(t)
			args := []string{"serve", "--data", place.Data, "--registers", "64", "--listen", place.Addr, "--gossip", place.Gossip, "--bootstrap", "1"}
			serve := start(u, args...)
			u.eventually(0, "set", "k", "v")
			for deadline := time.Now().Add(clustertest.Patience); !u.advises("the log takes no lines"); time.Sleep(50 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the status does not mention the log")
				}
			}
			second := start(u, args...)
			if err := second.Wait(); second.ProcessState.ExitCode() != exitFailure {
				t.Errorf("a start that fails ended with %v", err)
			}
			must(t, errors.Join(serve.Process.Signal(syscall.SIGTERM), serve.Wait()))
		})
		t.Run("dev/"+name, func(t *testing.T) {
			u, place := lonePlace(t)
			dev := start(u, "dev", "--replicas", "1", "--registers", "64", "--listen", place.Addr)
			// By the time that these have run, dev has all but surely tried to print.
			for range 10 {
				u.eventually(0, "incr", "n")
			}
			must(t, errors.Join(dev.Process.Signal(syscall.SIGTERM), dev.Wait()))
		})
	}
}

func (u terminal) advises(text string) bool {
	output, _ := u.command("status").Output() // An unhealthy cluster has advice too.
	return strings.Contains(string(output), text)
}
