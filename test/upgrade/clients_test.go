//go:build integration

package upgrade_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// client sends one request at a time, and never sends it twice.
type client struct {
	name string
	do   func(words ...string) (string, error)
}

// ask is for requests that can be repeated.
func (c client) ask(t *testing.T, words ...string) (reply string) {
	t.Helper()
	eventually(t, func() (err error) {
		reply, err = c.do(words...)
		if err != nil && !errors.Is(err, rmwpaxos.ErrUnavailable) && !errors.Is(err, rmwpaxos.ErrUncertain) {
			t.Fatalf("%s: %.40q: %v", c.name, words, err)
		}
		return err
	})
	return reply
}

func (c client) want(t *testing.T, want string, words ...string) {
	t.Helper()
	if got := c.ask(t, words...); got != want {
		t.Fatalf("%s: %.40q gives %.80q (%d bytes), not %.80q (%d bytes)", c.name, words, got, len(got), want, len(want))
	}
}

const null = "(nil)"

// redis connects to the present run of a replica.
func (c *cluster) redis(r *localcluster.Replica) client {
	c.t.Helper()
	conn, err := resp.DialClient(c.t.Context(), r.Addr, resp.ClientOptions{Password: c.password})
	c.must(err)
	c.t.Cleanup(func() { _ = conn.Close() })
	return client{"the Redis client of " + r.Name, func(words ...string) (string, error) {
		ctx, cancel := context.WithTimeout(context.Background(), clustertest.Patience)
		defer cancel()
		var args [][]byte
		for _, word := range words {
			args = append(args, []byte(word))
		}
		reply, err := conn.Do(ctx, args...)
		return text(reply), err
	}}
}

func text(reply resp.Reply) string {
	switch reply.Kind {
	case resp.Null:
		return null
	case resp.Integer:
		return strconv.FormatInt(reply.Int, 10)
	case resp.Array:
		var elements []string
		for _, e := range reply.Elements {
			elements = append(elements, text(e))
		}
		return strings.Join(elements, " ")
	}
	return string(reply.Bytes)
}

// dial runs a version's Dial client until the test ends, and then checks its log.
func (c *cluster) dial(v version, r *localcluster.Replica) client {
	c.t.Helper()
	name := "the " + v.name + " Dial client"
	var log strings.Builder
	cmd := exec.Command(v.client, r.Addr, c.path("key"), c.password)
	cmd.Stderr = &log
	requests, err := cmd.StdinPipe()
	c.must(err)
	output, err := cmd.StdoutPipe()
	c.must(errors.Join(err, cmd.Start()))
	c.t.Cleanup(func() {
		if err := errors.Join(requests.Close(), cmd.Wait()); err != nil {
			c.t.Errorf("%s: %v", name, err)
		}
		if c.t.Failed() {
			c.t.Logf("log of %s:\n%s", name, &log)
		}
		checkLog(c.t, name, log.String())
	})
	var turn sync.Mutex
	replies := bufio.NewReader(output)
	return client{name, func(words ...string) (string, error) {
		turn.Lock()
		defer turn.Unlock()
		_, unsent := io.WriteString(requests, strings.Join(words, " ")+"\n")
		line, err := replies.ReadString('\n')
		if err := errors.Join(unsent, err); err != nil {
			return "", fmt.Errorf("it has ended: %w", err)
		}
		line = strings.TrimSuffix(line, "\n")
		if reply, ok := strings.CutPrefix(line, "OK "); ok {
			return reply, nil
		}
		return "", resp.Error(line)
	}}
}
