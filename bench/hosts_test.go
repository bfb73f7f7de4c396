package bench

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/conformance"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

const allParts = "encoding, sending, the wire, waking, voting, persisting, returning"

// lend runs bench-host until the test ends, and returns its address.
func lend(t *testing.T, flags ...string) string {
	cmd := exec.Command(clustertest.Binary(t), append([]string{"bench-host", "--listen", "127.0.0.1:0"}, flags...)...)
	log, err := cmd.StderrPipe()
	if err := errors.Join(err, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	lines := bufio.NewReader(log)
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		rest, _ := io.ReadAll(lines)
		if err := cmd.Wait(); err != nil {
			t.Errorf("bench-host: %v: %s", err, rest)
		}
	})
	first, _ := lines.ReadString('\n')
	_, addr, found := strings.Cut(first, "address=")
	if !found {
		t.Fatal(first)
	}
	return strings.TrimSpace(addr)
}

func newKeyFile(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(secret.NewKey()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func textOf(s *report.Section) string {
	var text strings.Builder
	s.WriteText(&text)
	return text.String()
}

// wantText ignores how columns are padded.
func wantText(t *testing.T, s *report.Section, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(strings.Join(strings.Fields(textOf(s)), " "), phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, textOf(s))
		}
	}
}

func wantParts(t *testing.T, s *report.Section, want string) {
	t.Helper()
	var names []string
	for _, part := range s.Parts {
		names = append(names, part.Name)
	}
	if strings.Join(names, ", ") != want || s.Parts[0].Micros.Min <= 0 {
		t.Errorf("want the parts %s; got %+v", want, s.Parts)
	}
}

func TestADialClientWithEveryVoterElsewhere(t *testing.T) {
	t.Parallel()
	dir, lent := t.TempDir(), t.TempDir()
	hosts := lend(t, "--dir", lent) + "," + lend(t, "--dir", lent)
	r, complaints, status := bench(t, dir, "fast-write", "--hosts", hosts, "--replicas", "2", "--caller", "dial",
		"--clients", "3", "--value-size", "64KiB", "--csv", "figures.csv", "--out", "plots")
	if status != 0 {
		t.Fatal(complaints)
	}
	wantText(t, r.Sections[0], "Dial client, in a cluster of 2 voters with a cluster key: 0 here", "64KiB of random bytes", "fast write, 3 callers", "2 peers alone")
	wantParts(t, r.Sections[0], allParts)
	if csv, err := os.ReadFile(filepath.Join(dir, "figures.csv")); err != nil || !bytes.Contains(csv, []byte("\nfast-write,fast write,p50,us,")) {
		t.Errorf("%v: %s", err, csv)
	}
	if plots, _ := filepath.Glob(filepath.Join(dir, "plots", "*.png")); len(plots) != 3 {
		t.Errorf("the plots are %v", plots)
	}
	// A replica that cannot start says why, here.
	if _, complaints, status = bench(t, dir, "fast-write", "--hosts", hosts, "--durability", "dax"); status != 1 || !strings.Contains(complaints, "without DAX") {
		t.Errorf("status %d: %s", status, complaints)
	}
	if left, err := os.ReadDir(lent); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestARunningClusterGetsABaselineFromItsHosts(t *testing.T) {
	t.Parallel()
	key := newKeyFile(t)
	c := clustertest.Start(t, localcluster.Options{Flags: []string{"--durability", "volatile", "--key-file", key}})
	first, second := lend(t, "--key-file", key), lend(t, "--key-file", key)
	run := func(hosts string) (report.Report, string, int) {
		return bench(t, t.TempDir(), "fast-write", "--addr", c.Addrs()[0], "--key-file", key, "--hosts", hosts)
	}
	r, complaints, status := run(first + "," + second)
	if status != 0 {
		t.Fatal(complaints)
	}
	wantText(t, r.Sections[0], "each of 3 peers", "from 2 of them", "p50 over that of the baseline")
	wantParts(t, r.Sections[0], "encoding, sending, the wire, at the peers, returning")
	if _, complaints, status = run(first); status != 1 || !strings.Contains(complaints, "3 voters, and --hosts names 1") {
		t.Errorf("status %d: %s", status, complaints)
	}
}

func TestThePartsOfAWriteAddUp(t *testing.T) {
	laps := fabric.Laps{Before: 1, Sending: 2, Away: 20, After: 4}
	for wire, want := range map[time.Duration][7]time.Duration{9: {1, 2, 9, 5, 1, 5, 4}, 30: {1, 2, 14, 0, 1, 5, 4}} {
		for i, part := range divide(laps, wire, rig.Answering{Median: 6, Persist: 5}, true) {
			if part.time != want[i] {
				t.Errorf("with a wire of %d, %s takes %d, not %d", wire, part.name, part.time, want[i])
			}
		}
	}
}

func TestQualifyWritesItsReportAlsoOnFailure(t *testing.T) {
	t.Parallel()
	dir, scratch := t.TempDir(), t.TempDir()
	r, complaints, status := reporting(t, dir, "qualify", scratch, "--json", "--peer", lend(t, "--key-file", newKeyFile(t)), "--kills", "2", "--duration", "20ms")
	if status != 1 || !strings.Contains(complaints, "same --key-file") {
		t.Errorf("status %d: %s", status, complaints)
	}
	wantText(t, r.Sections[0], "flush instruction: ")
	wantText(t, r.Sections[3], "durable write of 4KiB")
	if checks := r.Sections[4].Checks; len(checks) != 1 || !checks[0].Passed || !strings.Contains(checks[0].Name, "kills: 2,") {
		t.Errorf("got %+v", r.Sections[4])
	}
	if page, err := os.ReadFile(filepath.Join(dir, "rmwpaxos-report", "qualify.md")); err != nil || !bytes.Contains(page, []byte("FAILED")) {
		t.Errorf("%v: %s", err, page)
	}
	if left, err := os.ReadDir(scratch); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
	if _, complaints, status = reporting(t, dir, "qualify", "absent"); status != 1 || !strings.Contains(complaints, "absent is not a directory") {
		t.Errorf("status %d: %s", status, complaints)
	}
}

func TestALedgerNoticesALostOrTornWrite(t *testing.T) {
	l := ledger{writer: 3, acknowledged: 5}
	torn := l.value(5)
	torn[len(torn)-1]++
	for i, found := range [][]byte{l.value(5), l.value(6), l.value(4), l.value(15), torn, nil} {
		if err := l.verify(found); (err == nil) != (i < 2) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestAFailedCheckEndsWithItsCause(t *testing.T) {
	s := rig.Session{Context: t.Context(), Settings: rig.Settings{Hosts: []string{lend(t)}}}
	peer, err := remote.Connect(s, s.Hosts[0], nil)
	if err != nil {
		t.Fatal(err)
	}
	failing := conformance.Check{Run: func(t conformance.T, a, b, _ fabric.Fabric) {
		conformance.AwaitPath(t, a, b)
		t.Fatalf("the cause")
		t.Fatalf("it went on")
	}}
	if err := runCheck(failing, s.Place(nil), peer, false, true); err == nil || err.Error() != "the cause" {
		t.Errorf("got %v", err)
	}
}
