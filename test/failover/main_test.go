//go:build integration && linux

package failover_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/test/failover/libraries"
)

// isolated marks the process that has a network namespace of its own.
const isolated = "FAILOVER_TEST_ISOLATED"

// isolate runs the test again in a new network namespace, whose firewall it may change. It reports whether this is that run.
func isolate(t *testing.T) bool {
	must(t, libraries.Install(t.Context()))
	if os.Getenv(isolated) != "" {
		run(t, "", "ip", "link", "set", "lo", "up")
		return true
	}
	again := exec.CommandContext(t.Context(), os.Args[0], os.Args[1:]...)
	// The list of opened files belongs to this process.
	again.Args = append(again.Args, "-test.testlogfile=", "-test.v")
	again.Env = append(os.Environ(), isolated+"=1", "RMWPAXOS_TEST_BINARY="+clustertest.Binary(t))
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	output, err := again.CombinedOutput()
	t.Log(strings.ReplaceAll(string(output), "\x16", ""))
	if err != nil {
		t.Fatalf("in a network namespace, which needs root: %v", err)
	}
	return false
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, input string, words ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Stdin = strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatal(fmt.Errorf("%s: %w: %s", strings.Join(words, " "), err, output))
	}
}
