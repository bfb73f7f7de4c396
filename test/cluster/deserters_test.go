package cluster_test

import (
	"fmt"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"
)

func (cl *cluster) awaitBlocked(t *testing.T, r *replica, clients int) {
	t.Helper()
	client, line := cl.redis(r), fmt.Sprintf("blocked_clients:%d\r\n", clients)
	eventually(t, line, func() bool { return strings.Contains(client.Info(t.Context(), "clients").Val(), line) })
}

func TestAReplicaThatHungTakesNothingForClientsThatLeft(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	ctx, client := t.Context(), cl.redis(a)
	takeLock(t, client, "holder", anHour)
	// The wait for "brief" times out while the replica hangs.
	waits := []string{"RMW.LOCK lock left 3600000 WAIT 3600000", "BLPOP list 0", "BZPOPMIN zset 0", "BRPOP brief 2"}
	var conns []net.Conn
	for _, wait := range waits {
		conn, err := net.Dial("tcp", c.Addr)
		must(t, err)
		_, err = fmt.Fprintf(conn, "%s\r\n", wait)
		must(t, err)
		conns = append(conns, conn)
	}
	timedOut := make(chan struct{}, 1)
	go func() {
		_, _ = conns[3].Read(make([]byte, 1))
		timedOut <- struct{}{}
	}()
	info := cl.redis(c)
	eventually(t, "all wait", func() bool {
		// On a slow machine the brief one may be over already.
		want := fmt.Sprint("blocked_clients:", len(waits)-len(timedOut))
		return strings.Contains(info.Info(ctx, "clients").Val(), want)
	})
	pause(t, c.Pid())
	for _, conn := range conns {
		must(t, conn.Close())
	}
	for _, write := range [][]any{{"RMW.UNLOCK", "lock", "holder"}, {"RPUSH", "list", "e"}, {"ZADD", "zset", 1, "e"}, {"RPUSH", "brief", "e"}} {
		wantReply[any](t, client.Do(ctx, write...), int64(1))
	}
	time.Sleep(2 * time.Second)
	must(t, c.Signal(syscall.SIGCONT))
	cl.awaitBlocked(t, c, 0)
	for key, want := range map[string]int64{"lock": 0, "list": 1, "zset": 1, "brief": 1} {
		if got := cl.redis(c).Exists(ctx, key).Val(); got != want {
			t.Errorf("EXISTS %s is %d", key, got)
		}
	}
}

func TestAStoppedLockCommandDoesNotCostItsTTL(t *testing.T) {
	t.Parallel()
	cl, a, _, _ := startThree(t, patient...)
	ctx, client := t.Context(), cl.redis(a)
	takeLock(t, client, "holder", anHour)
	waiter, _ := background(t, "lock", "--addr", a.Addr, "--ttl", "1h", "lock", "--", "sleep", "60")
	cl.awaitBlocked(t, a, 1)
	pause(t, waiter.Process.Pid)
	wantReply[any](t, client.Do(ctx, "RMW.UNLOCK", "lock", "holder"), int64(1))
	cl.awaitBlocked(t, a, 0)
	if left := client.PTTL(ctx, "lock").Val(); left > 4*time.Second {
		t.Errorf("a stopped waiter has the lock for %v", left)
	}
	must(t, waiter.Process.Signal(syscall.SIGCONT))
	eventually(t, "the whole lease", func() bool { return client.PTTL(ctx, "lock").Val() > time.Minute })
	must(t, waiter.Process.Signal(syscall.SIGTERM))
	_ = waiter.Wait()
}
