//go:build verbs && vm

package vm_test

import (
	"context"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func fromGuest(t *testing.T, name string) string {
	t.Helper()
	value := os.Getenv("RMWPAXOS_TEST_" + name)
	if value == "" {
		t.Fatalf("RMWPAXOS_TEST_%s is not set; run this with scripts/vm-test", name)
	}
	return value
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	for began := time.Now(); ; time.Sleep(200 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Since(began) > patience {
			t.Fatalf("still after %s: %v", patience, err)
		}
	}
}

// run returns all that a command prints.
func run(t *testing.T, wantStatus int, name string, args ...string) string {
	t.Helper()
	// Not the test's context, which has ended when its cleanups run.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, name, args...)
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != wantStatus {
		t.Fatalf("%s %q: want status %d, got %v:\n%s", name, args, wantStatus, err, output)
	}
	return string(output)
}

func runBinary(t *testing.T, wantStatus int, args ...string) string {
	t.Helper()
	return run(t, wantStatus, clustertest.Binary(t), args...)
}

// wantText ignores how columns are padded.
func wantText(t *testing.T, output string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(output), " "), phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, output)
		}
	}
}

// whileBroken mends the guest also if during fails, so that other tests find it whole.
func whileBroken(t *testing.T, breaking, mending []string, during func()) {
	t.Helper()
	run(t, 0, breaking[0], breaking[1:]...)
	defer run(t, 0, mending[0], mending[1:]...)
	during()
}

func withoutLink(t *testing.T, during func()) {
	t.Helper()
	netdev := fromGuest(t, "RDMA_NETDEV")
	whileBroken(t, []string{"ip", "link", "set", netdev, "down"}, []string{"ip", "link", "set", netdev, "up"}, during)
}

func withoutDevice(t *testing.T, during func()) {
	t.Helper()
	const script = "../../scripts/soft-roce"
	device := fromGuest(t, "RDMA_DEVICE")
	whileBroken(t, []string{script, "down", device}, []string{script, "up", fromGuest(t, "RDMA_NETDEV"), device}, during)
}

func packetsThroughDevice(t *testing.T) int {
	t.Helper()
	text, err := os.ReadFile("/sys/class/infiniband/" + fromGuest(t, "RDMA_DEVICE") + "/ports/1/hw_counters/rcvd_pkts")
	succeed(t, err)
	count, err := strconv.Atoi(strings.TrimSpace(string(text)))
	succeed(t, err)
	return count
}
