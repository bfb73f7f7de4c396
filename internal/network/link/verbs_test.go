//go:build verbs && vm

package link

import (
	"bytes"
	"crypto/rand"
	"net/netip"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func openOnDevices(t *testing.T, self paxos.MemberID) *Link {
	udp, err := fabric.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	verbs, err := fabric.OpenVerbs(fabric.VerbsOptions{Device: os.Getenv("RMWPAXOS_TEST_RDMA_DEVICE")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = udp.Close(), verbs.Close() })
	return mustNew(t, Config{
		Self: self, Cluster: testCluster, UDP: udp, Verbs: verbs, Keys: [][]byte{keyA}, Session: [16]byte([]byte(rand.Text())),
	})
}

func TestVMLargeSealedMessagesFollowTheRDMALink(t *testing.T) {
	a, b := openOnDevices(t, 1), openOnDevices(t, 2)
	a.SetRoute(2, b.Route())
	msg, epoch := noise(0, paxos.MaxMessage), time.Now()
	arrivesOver := func(verbs bool) {
		t.Helper()
		arrived := false
		for start := time.Now(); !arrived; {
			if time.Since(start) > 30*time.Second {
				t.Fatalf("no message came with verbs=%v: %+v", verbs, a.Stats())
			}
			a.Tick(time.Since(epoch))
			a.Send(2, msg)
			for sent := time.Now(); time.Since(sent) < tick; fabric.Yield() {
				for _, l := range []*Link{a, b} {
					l.Flush()
					l.Poll(time.Since(epoch), func(from Origin, got []byte) {
						arrived = arrived || from.verbs == verbs && bytes.Equal(got, msg)
					})
				}
			}
		}
	}
	setLink := func(state string) {
		if out, err := exec.Command("ip", "link", "set", os.Getenv("RMWPAXOS_TEST_RDMA_NETDEV"), state).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
	}
	arrivesOver(true)
	defer setLink("up")
	setLink("down")
	arrivesOver(false)
	setLink("up")
	arrivesOver(true)
}
