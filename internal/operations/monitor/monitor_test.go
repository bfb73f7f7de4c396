package monitor

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/vitals"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func startServer(t *testing.T, bootstrap int) *replica.Replica {
	t.Helper()
	r, err := replica.Start(replica.Config{
		Name: `a"\`, Data: filepath.Join(t.TempDir(), "a.rmw"), Gossip: "127.0.0.1:0", Bootstrap: bootstrap, Storage: pmem.Options{Registers: 64},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	return r
}

func get(h http.Handler, path string) (code int, body string) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w.Code, w.Body.String()
}

func TestWithoutAQuorumAReplicaIsAliveButNotReady(t *testing.T) {
	r := startServer(t, 3)
	for path, want := range map[string]int{"/healthz": 200, "/readyz": 503, "/safe-to-stop": 503, "/metrics": 200, "/debug/pprof/": 404} {
		if code, body := get(New(false).Handler(r), path); code != want {
			t.Errorf("%s: %d %s", path, code, body)
		}
	}
	if code, _ := get(New(true).Handler(r), "/debug/pprof/"); code != 200 {
		t.Errorf("pprof on request: %d", code)
	}
}

func TestMetricsAreWellFormedAndMatchTheManual(t *testing.T) {
	m := New(false)
	handler := m.Handler(startServer(t, 1))
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if code, body := get(handler, "/readyz"); code == 200 {
			break
		} else if time.Now().After(deadline) {
			t.Fatal(body)
		}
	}
	m.Observe(resp.Observation{Command: "incr", Count: 1, Took: time.Millisecond, Err: register.ErrFull})
	_, text := get(handler, "/metrics")
	for _, want := range []string{"rmwpaxos_quorum 1", "rmwpaxos_slots 64", `name="a\"\\"`, `{command="incr",reason="full"} 1`, `{outcome="read"} 1`} {
		if !strings.Contains(text, want) {
			t.Errorf("no %s in\n%s", want, text)
		}
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}

	withPeerAndTLS := replica.Snapshot{Status: admin.Status{Members: []admin.Member{{Voter: true, Fabric: "udp"}}}, CertificateExpiry: time.Now()}
	for _, metric := range vitals.Metrics(withPeerAndTLS) {
		text += metric.Name + "\n"
	}
	manual, rules := readFile(t, "../../../docs/monitoring.md"), readFile(t, "../../../packaging/alerts.yml")
	for _, hazard := range admin.Hazards {
		if !strings.Contains(manual, "- `"+string(hazard)+"`: ") {
			t.Errorf("the hazard %s is not described", hazard)
		}
	}
	names := regexp.MustCompile(`rmwpaxos_\w+`)
	for _, name := range names.FindAllString(manual+rules, -1) {
		if !strings.Contains(text, name) {
			t.Errorf("%s is described but not served", name)
		}
	}
	for _, name := range names.FindAllString(text, -1) {
		if !strings.Contains(manual, name) && !strings.HasPrefix(name, "rmwpaxos_command_duration_seconds_") {
			t.Errorf("%s is served but not described", name)
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
