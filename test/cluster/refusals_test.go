package cluster_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func connect(t *testing.T, r *replica) *net.TCPConn {
	t.Helper()
	conn, err := net.Dial("tcp", r.Addr)
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(clustertest.Patience)))
	return conn.(*net.TCPConn)
}

// lastWords is the answer to a request after which the replica hangs up.
func lastWords(t *testing.T, r *replica, request string) string {
	t.Helper()
	conn := connect(t, r)
	fmt.Fprint(conn, request)
	answer, err := io.ReadAll(conn)
	must(t, errors.Join(err, conn.Close()))
	return string(answer)
}

func TestBadRequestsGetAClearErrorAndChangeNothing(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	ctx, client, db, random := t.Context(), cl.redis(a), cl.dial(b), dice(t)
	keys := cl.spread(a, contents{"k": "v", "other": "w"})
	longKey, largeValue := strings.Repeat("k", 257), noise(random, 300)

	wantError(t, client.Set(ctx, longKey, "v", 0).Err(), "ERR ", "256")
	wantError(t, client.Set(ctx, "k", largeValue, 0).Err(), "ERR ", "256", "--max-value")
	wantError(t, client.Append(ctx, "k", largeValue).Err(), "ERR ", "--max-value")
	wantText(t, cl.cli(c, 1, "set", longKey, "v"), "too large", "256")
	for _, err := range []error{db.Write(ctx, longKey, []byte("v")), db.Write(ctx, "k", []byte(largeValue))} {
		if !errors.Is(err, rmwpaxos.ErrTooLarge) {
			t.Fatalf("Dial got %v", err)
		}
	}

	wantError(t, client.Do(ctx, "FROBNICATE", "k").Err(), "unknown command", "FROBNICATE")
	_, err := client.TxPipelined(ctx, func(tx redis.Pipeliner) error {
		tx.Set(ctx, "k", "changed", 0)
		tx.Set(ctx, "other", "changed", 0)
		return nil
	})
	wantError(t, err, "CROSSSLOT")
	wantError(t, client.MSet(ctx, "k", "changed", "other", "changed").Err(), "CROSSSLOT")

	var members []string
	for {
		next := noise(random, 20)
		if err := client.SAdd(ctx, "set", next).Err(); err != nil {
			wantError(t, err, "ERR ", "--max-value")
			break
		}
		members = append(members, next)
	}
	wantAll(t, cl.redis(c).SMembers(ctx, "set"), members)

	wantText(t, lastWords(t, a, "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$x\r\nchanged\r\n"), "-ERR Protocol error")
	lastWords(t, a, "POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k changed\r\n")

	fabric, err := net.Dial("udp", fabricOf(netip.MustParseAddrPort(a.Gossip)).String())
	must(t, err)
	for _, junk := range []string{"x", noise(random, 100), "RW\x01\x00" + noise(random, 100), "RW\x09" + noise(random, 100)} {
		fmt.Fprint(fabric, junk)
	}
	must(t, fabric.Close())
	eventually(t, "the log to name the datagrams", func() bool {
		return hasAll(a.Log(), []string{"it is malformed", "damaged", "wire version 9, and this release speaks version 1"})
	})

	keys.verify(t, cl.redis(c))
	wantAll(t, client.Keys(ctx, "*"), []string{"k", "other", "set"})
	cl.awaitSlots(a, 3)
}

func TestABadStartGetsAClearErrorAndChangesNothing(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	keys := numbered("k", 20).write(t, cl.redis(a))
	cl.stop(c)
	whole, flags := readFile(t, c.Data), c.Flags
	for _, bad := range []struct {
		file        string
		flags, says []string
	}{
		{whole, []string{"--listen", a.Addr}, []string{"--listen", a.Addr, "in use"}},
		{whole, []string{"--gossip", a.Gossip}, []string{"--gossip", a.Gossip, "in use"}},
		{whole, []string{"--http", a.HTTP}, []string{"--http", a.HTTP, "in use"}},
		{whole, []string{"--data", a.Data}, []string{a.Data, "locked by another process"}},
		{whole, []string{"--max-value", "512"}, []string{"256", "--max-value"}},
		{whole[:len(whole)/2], nil, []string{c.Data, "truncated", "member replace"}},
		{strings.Repeat("somebody's notes\n", 10_000), nil, []string{c.Data, "not an rmwpaxos data file"}},
		{"", nil, []string{c.Data, "is empty"}},
	} {
		writeFile(t, c.Data, bad.file)
		c.Flags = bad.flags
		wantText(t, cl.refusesToStart(c), bad.says...)
		want(t, readFile(t, c.Data) == bad.file, true)
	}
	writeFile(t, c.Data, whole)
	c.Flags = flags
	cl.start(c)
	b.Kill()
	keys.verify(t, cl.redis(c))

	info, err := os.Stat(a.Data)
	must(t, err)
	want(t, info.Mode().Perm(), 0o600)
}
