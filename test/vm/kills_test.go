//go:build verbs && vm

package vm_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

// The cluster is set up as in production: it gossips on the RDMA interface, and has a key and a password.
func TestVMCounterAndLargeValuesSurviveKillsOnVerbsAndDAX(t *testing.T) {
	const password = "for the test"
	keyFile, passwordFile := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "password")
	succeed(t, errors.Join(os.WriteFile(keyFile, []byte(secret.NewKey()), 0o600), os.WriteFile(passwordFile, []byte(password), 0o600)))
	c := newCluster(t, localcluster.Options{
		Dir: filepath.Join(fromGuest(t, "FSDAX"), "kills"), HTTP: true, Password: password,
		Flags: append([]string{"--key-file", keyFile, "--password-file", passwordFile}, daxOverVerbs...),
	})
	for _, r := range c.Replicas {
		r.Gossip = strings.Replace(r.Gossip, "127.0.0.1", fromGuest(t, "RDMA_IP"), 1)
	}
	packetsBefore := packetsThroughDevice(t)
	start(t, c)
	awaitDAXOverVerbs(t, c)
	db := dial(t, c.Replicas[0], rmwpaxos.DialConfig{Fabric: rmwpaxos.FabricVerbs, KeyFile: keyFile})

	var count counter
	received := 0
	for i, victim := range c.Replicas {
		next, last := c.Replicas[(i+1)%3], c.Replicas[(i+2)%3]
		awaitDialled(t, db, "verbs", "verbs", "verbs")
		count.under(t, []adder{dialAdder(db), redisAdder(t, next), redisAdder(t, last)}, func() {
			setLarge(t, connect(t, victim), 2*i)
			received += receivedOverVerbsAlone(t, victim)
			victim.Kill()
			count.advance(t)
			succeed(t, db.Write(t.Context(), string(largeKey(2*i+1)), largeValue(2*i+1)))
			start(t, c)
			awaitDAXOverVerbs(t, c)
		})
	}

	const values = 6
	for _, r := range c.Replicas {
		received += receivedOverVerbsAlone(t, r)
	}
	// A packet holds 1 KiB. Each value reached a peer of its writer, or two acceptors from the Dial client.
	packets := packetsThroughDevice(t) - packetsBefore
	t.Logf("the replicas received %d datagrams, and the device %d packets", received, packets)
	if received < values*64+len(count.sums) || packets < received {
		t.Error("that does not account for the traffic")
	}

	for _, r := range c.Replicas {
		r.Kill()
	}
	start(t, c)
	count.wantExact(t, c.Replicas[0])
	wantLarge(t, connect(t, c.Replicas[1]), values)
	awaitDialled(t, db, "verbs", "verbs", "verbs")
	value, err := db.Read(t.Context(), string(largeKey(0)))
	if succeed(t, err); !bytes.Equal(value, largeValue(0)) {
		t.Error("the Dial client read other bytes than were written")
	}
}

var receivedLine = regexp.MustCompile(`(?m)^rmwpaxos_datagrams_received_total\{fabric="(\w+)"\} (\S+)$`)

// receivedOverVerbsAlone counts the datagrams since the replica's start, of which none may have come over UDP.
func receivedOverVerbsAlone(t *testing.T, r *localcluster.Replica) int {
	t.Helper()
	response, err := http.Get("http://" + r.HTTP + "/metrics")
	succeed(t, err)
	metrics, err := io.ReadAll(response.Body)
	succeed(t, errors.Join(err, response.Body.Close()))
	lines := receivedLine.FindAllStringSubmatch(string(metrics), -1)
	if len(lines) != 2 || !slices.Equal(lines[0][1:], []string{"udp", "0"}) {
		t.Fatalf("replica %s has the metrics %q", r.Name, lines)
	}
	count, err := strconv.ParseFloat(lines[1][2], 64)
	succeed(t, err)
	return int(count)
}
