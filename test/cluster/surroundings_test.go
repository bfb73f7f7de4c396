package cluster_test

import (
	"bufio"
	"errors"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// launchInShell runs a replica after some shell commands, and returns once it sees a quorum.
func (c *cluster) launchInShell(r *replica, before string, stderr *os.File) {
	c.t.Helper()
	cmd := exec.CommandContext(c.t.Context(), "sh", "-c", before+"exec "+r.CommandLine())
	cmd.Stderr = stderr
	must(c.t, cmd.Start())
	c.t.Cleanup(func() { _ = cmd.Wait() })
	c.awaitReport(r, "a quorum", func(s admin.Status) bool { return s.Quorum })
}

// awaitReport is awaitStatus for a replica in a shell.
func (c *cluster) awaitReport(r *replica, what string, holds func(admin.Status) bool) {
	c.t.Helper()
	eventually(c.t, what, func() bool {
		status, err := r.Endpoint().Status(c.t.Context())
		return err == nil && holds(status)
	})
}

func TestAFullStandardErrorStopsNoReplica(t *testing.T) {
	t.Parallel()
	cl := layOut(t, localcluster.Options{Flags: patient, HTTP: true})
	a, b, c := cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
	log, stderr, err := os.Pipe()
	must(t, err)
	defer func() { must(t, errors.Join(log.Close(), stderr.Close())) }()
	must(t, stderr.SetWriteDeadline(time.Now().Add(time.Second)))
	_, _ = stderr.WriteString(strings.Repeat("\n", 4<<20)) // It times out once the pipe is full.
	cl.launch(b, c)
	cl.launchInShell(a, "", stderr)
	cl.awaitHealthy(b, c)

	cl.cli(b, 0, "member", "remove", "c")
	cl.cli(a, 0, "set", "k", "v")
	wantText(t, cl.cli(b, 0, "get", "k"), "v")
	eventually(t, "the log's hazard", func() bool { return cl.metric(a, `rmwpaxos_hazard{kind="log"}`) == 1 })

	must(t, log.SetReadDeadline(time.Now().Add(clustertest.Patience)))
	for lines := bufio.NewScanner(log); !strings.Contains(lines.Text(), "epoch=3"); {
		if !lines.Scan() {
			t.Fatalf("the lines that waited were lost: %v", lines.Err())
		}
	}
}

func TestClientsCannotTakeTheLastDescriptors(t *testing.T) {
	t.Parallel()
	cl := layOut(t, localcluster.Options{Replicas: 1, HTTP: true})
	a := cl.Replicas[0]
	cl.launchInShell(a, "ulimit -n 100; exec 2>/dev/null; ", os.Stderr)
	cl.awaitReport(a, "advice on descriptors", func(s admin.Status) bool {
		return s.Health == admin.Healthy && slices.ContainsFunc(s.Advice, func(text string) bool { return strings.Contains(text, "room for 50 clients") })
	})
	for range 100 {
		conn, err := net.Dial("tcp", a.Addr)
		must(t, err)
		defer func() { _ = conn.Close() }()
	}
	eventually(t, "50 clients", func() bool { return cl.metric(a, "rmwpaxos_connections") == 50 })
	want(t, cl.metric(a, "rmwpaxos_accept_errors_total"), 0)
}

func TestAMemberCommandThatLosesItsReplicaSaysThatItMayTakeEffect(t *testing.T) {
	t.Parallel()
	cl, a, _, _ := startThree(t, "--timeout", "1m")
	for _, cut := range []func(*exec.Cmd){
		func(cmd *exec.Cmd) { must(t, cmd.Process.Signal(syscall.SIGINT)) },
		func(*exec.Cmd) { a.Kill() },
	} {
		// The replica waits for d to start, and would add it then.
		var output strings.Builder
		cmd := exec.CommandContext(t.Context(), clustertest.Binary(t), "member", "add", "d", "--addr", a.Addr)
		cmd.Stderr = &output
		const polls = `rmwpaxos_requests_total{outcome="read"}`
		before := cl.metric(a, polls)
		must(t, cmd.Start())
		eventually(t, "the command to watch its progress", func() bool { return cl.metric(a, polls) > before+2 })
		cut(cmd)
		wantError(t, cmd.Wait(), "exit status 1")
		wantText(t, output.String(), "outcome unknown", "may still take effect")
	}
}
