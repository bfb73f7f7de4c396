//go:build vm

package bench

import (
	"os"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
)

func TestVMFastWriteOnVerbsIsLabelledAsEmulated(t *testing.T) {
	ip, dax := os.Getenv("RMWPAXOS_TEST_RDMA_IP"), os.Getenv("RMWPAXOS_TEST_FSDAX")
	key := newKeyFile(t)
	hosts := lend(t, "--listen", ip+":0", "--key-file", key, "--dir", dax) + "," + lend(t, "--listen", ip+":0", "--key-file", key, "--dir", dax)
	r, complaints, status := bench(t, dax, "fast-write", "--fabric", "verbs", "--durability", "dax", "--duration", "300ms",
		"--hosts", hosts, "--key-file", key, "--rdma-traffic-class", "106", "--rdma-service-level", "3")
	if status != 0 {
		t.Fatal(complaints)
	}
	s := r.Sections[0]
	var text strings.Builder
	r.WriteSetup(&text)
	s.WriteText(&text)
	t.Log("\n" + text.String())
	for _, want := range []string{"emulated on soft-RoCE", "Fabric in use: verbs.", "has dax durability, on ext4", "p50 over that of the baseline"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the report lacks %q", want)
		}
	}
	wantParts(t, s, allParts)
	for _, f := range s.Figures {
		if !strings.HasSuffix(f.Name, "(emulated)") || f.Target != (report.Target{}) {
			t.Errorf("%+v could pass for a figure of real hardware", f)
		}
	}
}

func TestVMQualifyOnVerbsAndDAX(t *testing.T) {
	key := newKeyFile(t)
	peer := lend(t, "--listen", os.Getenv("RMWPAXOS_TEST_RDMA_IP")+":0", "--key-file", key)
	r, complaints, status := reporting(t, t.TempDir(), "qualify", os.Getenv("RMWPAXOS_TEST_FSDAX"), "--json", "--peer", peer, "--key-file", key,
		"--kills", "1", "--duration", "20ms")
	if status != 0 {
		t.Fatal(complaints)
	}
	t.Log("\n" + textOf(r.Sections[2]) + textOf(r.Sections[3]))
	wantText(t, r.Sections[2], "DoesNothingOnceClosed, from the peer ok", "device is emulated")
	wantText(t, r.Sections[3], "Durability in effect: dax.")
}
