package vitals

import (
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

func TestPrometheusReadsTheText(t *testing.T) {
	var s replica.Snapshot
	s.Name, s.Epoch, s.Core.Proposer.FastWrites = "a\"} 1\nforged\\\xff", 7, 12345678901
	s.Members = []admin.Member{{Name: "b", ID: "1", Alive: true, Fabric: "udp"}, {Name: "c", ID: "2", Fabric: "udp"}}
	var text strings.Builder
	writeText(&text, Metrics(s))
	if problems, err := promlint.New(strings.NewReader(text.String())).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
	for _, want := range []string{
		"# TYPE rmwpaxos_epoch gauge\nrmwpaxos_epoch 7\n", "# TYPE rmwpaxos_requests_total counter\n",
		`rmwpaxos_requests_total{outcome="fast_write"} 1.2345678901e+10`, `name="a\"} 1\nforged\\` + "\uFFFD\"",
		`rmwpaxos_peer_up{peer="b",peer_id="1"} 1` + "\n" + `rmwpaxos_peer_up{peer="c",peer_id="2"} 0`,
	} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %s in\n%s", want, &text)
		}
	}
}
