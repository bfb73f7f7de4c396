//go:build vm

package bench

import (
	"os"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/fabric/conformance"
)

func TestVMFastWriteOnVerbsIsLabelledAsEmulated(t *testing.T) {
	ip, dax := os.Getenv("RMWPAXOS_TEST_RDMA_IP"), os.Getenv("RMWPAXOS_TEST_FSDAX")
	key := newKeyFile(t)
	hosts := lend(t, "--listen", ip+":0", "--key-file", key, "--dir", dax) + "," + lend(t, "--listen", ip+":0", "--key-file", key, "--dir", dax)
	r, complaints, status := bench(t, dax, "fast-write", "--fabric", "verbs", "--durability", "dax", "--duration", "90ms",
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

// All of qualify would take the guest too long. The fabric's own tests run the other checks on this device.
func TestVMQualifyReachesItsPeerOverVerbs(t *testing.T) {
	peer, err := remote.Connect(t.Context(), lend(t), nil)
	if err != nil {
		t.Fatal(err)
	}
	before := packetsSent(t)
	for _, fromHere := range []bool{true, false} {
		if err := runCheck(conformance.Checks[0], baseline.Place{IP: peer.OwnIP}, peer, true, fromHere); err != nil {
			t.Error(err)
		}
	}
	if after := packetsSent(t); after == before {
		t.Error("the device sent nothing")
	}
}

func packetsSent(t *testing.T) string {
	text, err := os.ReadFile("/sys/class/infiniband/" + os.Getenv("RMWPAXOS_TEST_RDMA_DEVICE") + "/ports/1/hw_counters/sent_pkts")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
