//go:build vm

package bench

import (
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
)

func TestVMFastWriteOnVerbsIsLabelledAsEmulated(t *testing.T) {
	r, complaints, status := bench(t, t.TempDir(), "fast-write", "--fabric", "verbs", "--duration", "1s")
	if status != 0 {
		t.Fatal(complaints)
	}
	s := r.Sections[0]
	var text strings.Builder
	r.WriteSetup(&text)
	s.WriteText(&text)
	t.Log("\n" + text.String())
	for _, want := range []string{"emulated on soft-RoCE", "Fabric in use: verbs.", "p50 over that of the baseline"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the report lacks %q", want)
		}
	}
	for _, f := range s.Figures {
		if !strings.HasSuffix(f.Name, "(emulated)") || f.Target != (report.Target{}) {
			t.Errorf("%+v could pass for a figure of real hardware", f)
		}
	}
}
