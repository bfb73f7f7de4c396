//go:build integration && linux

package redis_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// heapAndStacks is the process's resident memory without its mapped files, in bytes.
func heapAndStacks(t *testing.T, pid int) (size int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(t, err)
	_, field, _ := strings.Cut(string(status), "RssAnon:")
	_, err = fmt.Sscan(field, &size)
	must(t, err)
	return size << 10
}

// load is what a client sends and then leaves at that: a request without its end, or more reads than it takes replies for.
func load(client int) string {
	const announcement = "*1\r\n$2000000\r\n"
	switch {
	case client%100 == 0:
		return strings.Repeat("GET big\r\n", 100)
	case client%8 == 0:
		return announcement + strings.Repeat("x", 600_000)
	}
	return announcement
}

func TestTenTimesTheConnectionLimitFitsIn256MiB(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "224MiB")
	replica := startCluster(t).Replicas[0]
	good := connect(t, "tcp", replica.Addr)
	want(t, good.do("SETRANGE", "big", "100000", "x").text, "100001")
	huge := connect(t, "tcp", replica.Addr)
	fmt.Fprint(huge.socket, "*1\r\n$4294967296\r\n")
	want(t, strings.HasPrefix(huge.read().text, "ERR Protocol error: invalid bulk length"), true)

	var held, refused, peak int
	for i := range 10 * resp.DefaultMaxConnections {
		socket, err := net.Dial("tcp", replica.Addr)
		must(t, err)
		must(t, socket.SetDeadline(time.Now().Add(patience)))
		// A reset leaves no port waiting to be used again.
		must(t, socket.(*net.TCPConn).SetLinger(0))
		fmt.Fprint(socket, "PING\r\n")
		answer := make([]byte, len("+PONG\r\n"))
		_, err = io.ReadFull(socket, answer)
		must(t, err)
		if answer[0] == '-' {
			refused++
			must(t, socket.Close())
		} else {
			t.Cleanup(func() { _ = socket.Close() })
			fmt.Fprint(socket, load(held))
			held++
		}
		if i%64 == 0 {
			want(t, good.do("INCR", "n").text, fmt.Sprint(i/64+1))
			peak = max(peak, heapAndStacks(t, replica.Pid()))
		}
	}
	t.Logf("%d held, %d refused, at most %d MiB", held, refused, peak>>20)
	if peak > 256<<20 || refused == 0 {
		t.Fail()
	}
}
