package cluster_test

import (
	"bufio"
	"fmt"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// peakMemory is the most that a process has ever had resident, its program and its mapped file included.
func peakMemory(t *testing.T, pid int) (kibibytes int) {
	_, field, _ := strings.Cut(readFile(t, fmt.Sprintf("/proc/%d/status", pid)), "VmHWM:")
	_, err := fmt.Sscan(field, &kibibytes)
	must(t, err)
	return kibibytes
}

func TestAHugeRequestAndAFloodOfConnectionsAreRefusedWithin256MiB(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "256MiB")
	cl := layOut(t, localcluster.Options{Replicas: 1, Flags: patient})
	a := cl.Replicas[0]
	cl.start(a)
	client := cl.redis(a)
	wantReply(t, client.Incr(t.Context(), "n"), 1)

	// The refusal comes before any of the 4 GB is sent.
	wantText(t, lastWords(t, a, "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4000000000\r\n"), "-ERR Protocol error")
	wantText(t, lastWords(t, a, "*4000000000\r\n"), "-ERR Protocol error")

	held := 0
	answers := bufio.NewReader(nil)
	for range 10 * resp.DefaultMaxConnections {
		conn := connect(t, a)
		// A reset leaves no port waiting to be used again.
		must(t, conn.SetLinger(0))
		fmt.Fprint(conn, "PING\r\n")
		answers.Reset(conn)
		answer, err := answers.ReadString('\n')
		must(t, err)
		if answer == "+PONG\r\n" {
			held++
			t.Cleanup(func() { _ = conn.Close() })
			continue
		}
		want(t, answer, "-ERR max number of clients reached\r\n")
		must(t, conn.Close())
	}
	want(t, held+int(client.PoolStats().TotalConns), resp.DefaultMaxConnections)
	wantReply(t, client.Incr(t.Context(), "n"), 2)
	peak := peakMemory(t, a.Pid()) >> 10
	t.Logf("at most %d MiB", peak)
	want(t, peak < 256, true)
}
