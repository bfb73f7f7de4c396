package bench

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// bench runs the command briefly in dir, and returns its report, its complaints and its exit status.
func bench(t *testing.T, dir string, args ...string) (r report.Report, complaints string, status int) {
	t.Helper()
	return reporting(t, dir, append([]string{"bench", "--json", "--duration", "30ms", "--repeats", "1", "--dir", filepath.Join(dir, "data")}, args...)...)
}

func reporting(t *testing.T, dir string, args ...string) (r report.Report, complaints string, status int) {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), clustertest.Binary(t), args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	output, err := cmd.Output()
	if len(output) > 0 || err == nil {
		if err := json.Unmarshal(output, &r); err != nil {
			t.Fatalf("%v in %s", err, output)
		}
	}
	return r, stderr.String(), cmd.ProcessState.ExitCode()
}

func TestFastWriteStandsBesideItsBaseline(t *testing.T) {
	dir := t.TempDir()
	r, complaints, status := bench(t, dir, "fast-write", "--cluster-key")
	if status != 0 {
		t.Fatal(complaints)
	}
	s := r.Sections[0]
	if len(s.Rows) != 6 || len(s.Figures) != 6 {
		t.Errorf("want two writes, three baselines, one peer alone and six figures; got %+v", s)
	}
	wantParts(t, s, allParts)
	if _, err := os.Stat(filepath.Join(dir, "rmwpaxos-report")); err == nil {
		t.Error("a report was saved without --out")
	}
	if left, err := os.ReadDir(filepath.Join(dir, "data")); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestEachKindOfRequestStandsBesideAFloor(t *testing.T) {
	r, complaints, status := bench(t, t.TempDir(), "embedded", "dial", "paced")
	if status != 0 {
		t.Fatal(complaints)
	}
	for i, want := range []int{4, 4, 1} {
		if s := r.Sections[i]; len(s.Figures) != want {
			t.Errorf("want %d ratios; got %+v", want, s)
		}
	}
	for _, row := range r.Sections[0].Rows {
		if row.Name == "first write" && (row.Throughput.Median == 0 || row.OneRoundTrip.Median != 0) {
			t.Errorf("want writes to keys that nobody has written; got %+v", row)
		}
	}
}

func TestARunningClusterKeepsItsKeysAndNoneOfOurs(t *testing.T) {
	c := clustertest.Start(t, localcluster.Options{Flags: []string{"--durability", "volatile", "--max-value", "1KiB"}})
	conn, err := c.Replicas[0].Endpoint().Connect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := conn.Do(t.Context(), "SET", "theirs", "1"); err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	r, complaints, status := bench(t, dir, "value-size", "contention", "kill", "fast-write", "--addr", strings.Join(c.Addrs(), ","))
	if status != 0 {
		t.Fatal(complaints)
	}
	if rows := r.Sections[0].Rows; len(rows) != 6 {
		t.Errorf("want reads and writes of the three sizes that fit; got %+v", rows)
	}
	for i, want := range []string{"--registers", "--addr"} {
		if got := r.Sections[1+i]; !strings.Contains(got.Skipped, want) {
			t.Errorf("want a skip that names %s; got %+v", want, got)
		}
	}
	wantText(t, r.Sections[3], "The running cluster has 3 voters", "The caller is a Dial client", "There is no baseline")
	wantParts(t, r.Sections[3], "encoding, sending, awaiting the votes, returning")
	if text := textOf(r.Sections[3]); strings.Contains(text, "embedded") {
		t.Errorf("nothing is embedded, but the report says:\n%s", text)
	}
	if _, err := os.Stat(filepath.Join(dir, "rmwpaxos-report", "value-size.png")); err != nil {
		t.Error(err)
	}
	scan, err := conn.Do(t.Context(), "SCAN", "0", "COUNT", "1000")
	if err != nil {
		t.Fatal(err)
	}
	if keys := scan.Elements[1].Elements; len(keys) != 1 || string(keys[0].Bytes) != "theirs" {
		t.Errorf("the cluster holds %+v", keys)
	}
}

func TestBadUsageIsExplained(t *testing.T) {
	for args, want := range map[string]string{
		"fastwrite":                                               "fast-write",
		"counter --repeats 0":                                     "--repeats",
		"counter --duration 0s":                                   "--duration",
		"million --registers 1":                                   "--registers",
		"counter --rate 999000000":                                "--rate",
		"fast-write --fabric pigeon":                              "--fabric",
		"counter --replicas 5":                                    "fast-write alone",
		"fast-write --replicas 10":                                "--replicas",
		"fast-write --clients 4,0":                                "--clients",
		"fast-write --value-size 7":                               "--value-size",
		"fast-write --rdma-partition 0x8000":                      "0x8000 is no partition key",
		"fast-write --hosts 127.0.0.1:x":                          "--hosts",
		"fast-write --hosts 127.0.0.1:1,127.0.0.1:2 --replicas 2": "does not fit 2 other hosts",
		"fast-write --hosts 127.0.0.1:1 --cluster-key":            "always has a key",
		"fast-write --addr 127.0.0.1:1 --caller embedded":         "has its voters already",
	} {
		if _, complaints, status := bench(t, t.TempDir(), strings.Fields(args)...); status != 2 || !strings.Contains(complaints, want) {
			t.Errorf("%s: status %d, %s", args, status, complaints)
		}
	}
}
