package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// terminal runs the binary as a user would, against one address.
type terminal struct {
	t    *testing.T
	addr string
}

func (u terminal) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(u.t.Context(), clustertest.Patience)
	u.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, clustertest.Binary(u.t), args...)
	cmd.Env = append(os.Environ(), "RMWPAXOS_ADDR="+u.addr, "TMPDIR="+u.t.TempDir())
	return cmd
}

func (u terminal) expect(status int, output string, args ...string) string {
	u.t.Helper()
	cmd := u.command(args...)
	got, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !strings.Contains(string(got), output) {
		u.t.Fatalf("%q: exit status %d, and %q; want %d and %q", args, cmd.ProcessState.ExitCode(), got, status, output)
	}
	return string(got)
}

// background returns once the command has printed a line with marker.
func (u terminal) background(marker string, args ...string) (cmd *exec.Cmd, printed string, rest io.Reader) {
	u.t.Helper()
	cmd = u.command(args...)
	output, input, err := os.Pipe()
	if err != nil {
		u.t.Fatal(err)
	}
	u.t.Cleanup(func() { _ = output.Close() })
	cmd.Stdout, cmd.Stderr = input, input
	if err := errors.Join(cmd.Start(), input.Close()); err != nil {
		u.t.Fatal(err)
	}
	for lines := bufio.NewReader(output); ; {
		line, err := lines.ReadString('\n')
		if printed += line; strings.Contains(line, marker) {
			return cmd, printed, lines
		}
		if err != nil {
			u.t.Fatalf("%q ended with %q", args, printed)
		}
	}
}

func (u terminal) eventually(status int, args ...string) {
	u.t.Helper()
	for deadline := time.Now().Add(clustertest.Patience); ; time.Sleep(20 * time.Millisecond) {
		cmd := u.command(args...)
		if got, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() == status {
			return
		} else if time.Now().After(deadline) {
			u.t.Fatalf("%q never exited with %d: %s", args, status, got)
		}
	}
}

func TestADayWithDev(t *testing.T) {
	t.Parallel()
	u := terminal{t: t}
	dir := t.TempDir()
	dev, banner, _ := u.background("Ctrl-C", "dev", "--listen", "127.0.0.1:0", "--dir", dir, "--registers", "1k", "--max-value", "2 kB")
	replicas := regexp.MustCompile(`clients (\S+) .* pid (\d+)`).FindAllStringSubmatch(banner, -1)
	u.addr = replicas[2][1] + "," + replicas[0][1]

	u.expect(0, "1\n", "incr", "n")
	u.expect(0, "-9\n", "incr", "n", "--", "-010")
	u.expect(0, "OK", "set", "k,\xff", "a, \xfe")
	u.expect(0, "a, \xfe\n", "get", "k,\xff")
	u.expect(1, "not an integer", "incr", "k,\xff")
	u.expect(0, "1\n", "del", "k,\xff", "other")
	u.expect(1, "no key", "get", "k,\xff")
	u.eventually(0, "status")
	var status admin.Status
	if err := json.Unmarshal([]byte(u.expect(0, "", "status", "--json")), &status); err != nil || status.MaxValue != 2048 || status.Self().Slots != 1000 {
		t.Errorf("%+v, %v", status, err)
	}

	pid, _ := strconv.Atoi(replicas[2][2])
	if err := syscall.Kill(pid, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	u.eventually(1, "status")
	u.expect(0, "-8\n", "incr", "n")
	u.expect(0, "down", "member", "list")
	u.expect(1, "no live quorum", "member", "remove", "b")
	u.expect(0, ": a, b\n", "member", "remove", "c")

	// The replicas must not outlive dev, even if it has no chance to stop them.
	_ = dev.Process.Kill()
	_ = dev.Wait()
	u.eventually(0, "check", dir+"/a.rmw")
	u.eventually(0, "check", dir+"/b.rmw")
}

// A founder's file left behind would pass for a smaller cluster at the next start.
func TestDevCreatesNothingUnlessItCanListen(t *testing.T) {
	t.Parallel()
	squatter, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = squatter.Close() }()
	u, dir := terminal{t: t}, t.TempDir()
	u.expect(1, "already in use", "dev", "--dir", dir, "--listen", "127.0.0.1:"+strconv.Itoa(squatter.Addr().(*net.TCPAddr).Port-2))
	u.expect(1, "lower port", "dev", "--dir", dir, "--listen", "127.0.0.1:65534")
	u.expect(1, "dev has no key or password", "dev", "--dir", dir, "--listen", "0.0.0.0:1")
	if files, _ := os.ReadDir(dir); len(files) > 0 {
		t.Errorf("left %v", files)
	}
}

func TestDevSaysWhichReplicasHaveNoVote(t *testing.T) {
	t.Parallel()
	u, dir := terminal{t: t}, t.TempDir()
	for _, replicas := range []string{"1", "2"} {
		dev, banner, _ := u.background("Ctrl-C", "dev", "--listen", "127.0.0.1:0", "--dir", dir, "--registers", "8", "--replicas", replicas)
		if err := errors.Join(dev.Process.Signal(os.Interrupt), dev.Wait()); err != nil {
			t.Fatal(err)
		}
		if strings.Contains(banner, "no vote") != (replicas == "2") {
			t.Errorf("with %s replicas: %s", replicas, banner)
		}
	}
}

func TestLockStopsItsCommandWhenTheLockIsLost(t *testing.T) {
	t.Parallel()
	u := terminal{t, clustertest.Start(t, localcluster.Options{Replicas: 1}).Addrs()[0]}
	token := func() int {
		n, _ := strconv.Atoi(strings.TrimSpace(u.expect(7, "", "lock", "l", "--", "sh", "-c", "echo $RMWPAXOS_LOCK_TOKEN; exit 7")))
		return n
	}
	first := token()
	holder, _, output := u.background("held", "lock", "--ttl", "5s", "l", "--", "sh", "-c", "trap '' TERM; echo held; sleep 600; :")
	u.expect(1, "another holder", "lock", "--wait", "0", "l", "--", "true")
	u.expect(0, "1\n", "del", "l")
	// The output ends only once the command's own child is gone too.
	if rest, _ := io.ReadAll(output); holder.Wait() == nil || !strings.Contains(string(rest), "lost the lock") {
		t.Errorf("the holder ended with %v, and %q", holder.ProcessState, rest)
	}
	if second := token(); first == 0 || second <= first {
		t.Errorf("token %d came after %d", second, first)
	}
}

func TestMistakesGetAHintAndExitWith2(t *testing.T) {
	t.Parallel()
	u := terminal{t: t}
	u.expect(2, `did you mean "status"`, "stauts")
	u.expect(2, `did you mean "--bootstrap"`, "serve", "--data", "x", "--bootstrp", "3")
	u.expect(2, "--data", "serve")
	u.expect(2, "64KiB", "serve", "--data", "x", "--max-value", "1M")
	u.expect(2, "ambiguous", "serve", "--data", "x", "--registers", "1.000")
	u.expect(2, "HOST:PORT", "serve", "--data", "x", "--listen", "65536")
	u.expect(2, "576 to 65535", "serve", "--data", "x", "--mtu", "575")
	u.expect(2, "576 to 65535", "dev", "--mtu", "65536")
	u.expect(2, "put --", "set", "k", "-v")
	u.expect(2, "HOST:PORT", "get", "--addr", "a:b", "k")
	u.expect(2, "--data", "serve", "--data", "")
	u.expect(2, "--join", "serve", "--data", "x", "--join", "redis://a")
	u.expect(2, "give both", "serve", "--data", "x", "--tls-cert", "cert")
	u.expect(2, "127.0.0.1:9380", "serve", "--data", "x", "--http", "a:b")
	u.expect(2, "two dashes, as in --json", "status", "-json")
	u.expect(2, "put --", "lock", "l", "ls", "-l")

	key := t.TempDir() + "/key"
	u.expect(0, "", "keygen", key)
	u.expect(1, "exists", "keygen", key)
	if info, err := os.Stat(key); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the key file: %v, %v", info, err)
	}
}

func TestEveryCommandHasAnExampleAndEveryFlagAVariable(t *testing.T) {
	for _, command := range newParser().Model.Leaves(true) {
		if !strings.Contains(command.Detail, command.FullPath()) {
			t.Errorf("%s has no example", command.FullPath())
		}
		for _, flag := range slices.Concat(command.AllFlags(true)...) {
			if flag.Name != "help" && !strings.HasPrefix(strings.Join(flag.Envs, ""), "RMWPAXOS_") {
				t.Errorf("%s --%s reads %v", command.FullPath(), flag.Name, flag.Envs)
			}
		}
	}
}

func TestCompletionFollowsTheCommands(t *testing.T) {
	root := newParser().Model.Node
	for line, want := range map[string]string{
		"": "serve", "member": "replace", "member add": "--addr", "serve --durability": "dax", "dev --fabric =": "verbs", "completion": "fish",
		"MEMBER": "list", "bench counter": "fast-write", "cas": "--ttl", "serve --Log_Level": "warn",
	} {
		if got := candidates(root, strings.Fields(line)); !slices.Contains(got, want) {
			t.Errorf("%q offers %q", line, got)
		}
	}
	if got := candidates(root, []string{"serve", "--data"}); len(got) > 0 {
		t.Errorf("a path offers %q, and not files", got)
	}
}

// A mistyped mount point must not be created, since another medium would then be measured.
func TestBenchHostRefusesADirThatIsNone(t *testing.T) {
	t.Parallel()
	u := terminal{t: t}
	for _, dir := range []string{t.TempDir() + "/absent", clustertest.Binary(t)} {
		u.expect(1, "--dir "+dir+" is not a directory", "bench-host", "--listen", "127.0.0.1:0", "--dir", dir)
	}
}
