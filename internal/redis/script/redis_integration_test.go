//go:build integration

package script

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestRedisAgreesWithTheExpectations(t *testing.T) {
	dir := t.TempDir()
	server := exec.CommandContext(t.Context(), "redis-server", "--port", "0", "--unixsocket", "s", "--save", "")
	server.Dir = dir
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	conn, err := net.Dial("unix", filepath.Join(dir, "s"))
	for start := time.Now(); err != nil; conn, err = net.Dial("unix", filepath.Join(dir, "s")) {
		if time.Since(start) > time.Minute {
			t.Fatal(err)
		}
		time.Sleep(10 * time.Millisecond)
	}
	defer func() { _ = conn.Close() }()
	replies := bufio.NewReader(conn)
	ask := func(args ...string) string {
		fmt.Fprintf(conn, "*%d\r\n", len(args))
		for _, arg := range args {
			fmt.Fprintf(conn, "$%d\r\n%s\r\n", len(arg), arg)
		}
		return show(readReply(t, replies))
	}
	for _, c := range asInRedis {
		ask("DEL", "k")
		got := strings.ReplaceAll(ask("EVAL", c.source, "1", "k", "3", "010"), sha1Hex([]byte(c.source)), "SHA")
		if got != c.want {
			t.Errorf("%s\nRedis %s\n want %s", c.source, got, c.want)
		}
	}
}

func readReply(t *testing.T, from *bufio.Reader) Reply {
	line, err := from.ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	text := line[1 : len(line)-2]
	number, _ := strconv.ParseInt(text, 10, 64)
	switch {
	case line[0] == '+':
		return Reply{Kind: Status, Text: []byte(text)}
	case line[0] == '-':
		return Reply{Kind: Error, Text: []byte(text)}
	case line[0] == ':':
		return Reply{Kind: Integer, Integer: number}
	case number < 0:
		return Reply{}
	case line[0] == '$':
		data := make([]byte, number+2)
		if _, err := io.ReadFull(from, data); err != nil {
			t.Fatal(err)
		}
		return Reply{Kind: Bulk, Text: data[:number]}
	}
	array := Reply{Kind: Array}
	for range number {
		array.Elements = append(array.Elements, readReply(t, from))
	}
	return array
}
