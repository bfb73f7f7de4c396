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

	"github.com/rmwpaxos/rmwpaxos/internal/resp"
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

func TestTenTimesTheConnectionLimitFitsIn256MiB(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "224MiB")
	replica := startCluster(t).Replicas[0]
	good := connect(t, "tcp", replica.Addr)
	want(t, good.do("SETRANGE", "big", "100000", "x").text, "100001")
	huge := connect(t, "tcp", replica.Addr)
	fmt.Fprint(huge.socket, "*1\r\n$4294967296\r\n")
	want(t, strings.HasPrefix(huge.read().text, "ERR Protocol error: invalid bulk length"), true)

	// Some never finish a large request, some never read, and the rest hold a small request open.
	loads := []string{"*1\r\n$2000000\r\n" + strings.Repeat("x", 300_000), strings.Repeat("GET big\r\n", 100)}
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
			load := "*1\r\n$2000000\r\nx"
			if held++; held < 2000 && held%4 == 0 {
				load = loads[min(held%40, 1)^1]
			}
			fmt.Fprint(socket, load)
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
