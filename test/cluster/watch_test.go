package cluster_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"iter"
	"maps"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// view is what a watcher has been told, by key.
type view struct {
	mu     sync.Mutex
	values map[string]string
}

func (v *view) set(key, value string, exists bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.values[key] = value; !exists {
		delete(v.values, key)
	}
}

func (v *view) await(t *testing.T, wanted map[string]string) {
	t.Helper()
	eventually(t, fmt.Sprintf("a watcher to have %.80v", fmt.Sprint(wanted)), func() bool {
		v.mu.Lock()
		defer v.mu.Unlock()
		return maps.Equal(v.values, wanted)
	})
}

func viewOf(t *testing.T, changes iter.Seq2[rmwpaxos.Change, error]) *view {
	v, versions := &view{values: map[string]string{}}, map[string]uint64{}
	var watching sync.WaitGroup
	t.Cleanup(watching.Wait)
	watching.Go(func() {
		for c, err := range changes {
			if err != nil && t.Context().Err() == nil || c.Value != nil && c.Version <= versions[c.Key] {
				t.Errorf("got %+v and the error %v, after version %d", c, err, versions[c.Key])
			}
			versions[c.Key] = max(versions[c.Key], c.Version)
			v.set(c.Key, string(c.Value), c.Value != nil)
		}
	})
	return v
}

// background runs the binary until the test ends.
func background(t *testing.T, args ...string) (*exec.Cmd, *bufio.Reader) {
	cmd := exec.CommandContext(t.Context(), clustertest.Binary(t), args...)
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it is killed
	return cmd, bufio.NewReader(output)
}

func viewOfCommand(t *testing.T, args ...string) *view {
	v := &view{values: map[string]string{}}
	_, output := background(t, append([]string{"watch"}, args...)...)
	go func() {
		for lines := bufio.NewScanner(output); lines.Scan(); {
			key, value, _ := strings.Cut(lines.Text(), " ")
			v.set(key, value, value != "(absent)")
		}
	}()
	return v
}

func TestWatchersOutlastTheirReplicaAndAllFounders(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	ctx, db := t.Context(), cl.dial(a)
	views := []*view{
		viewOf(t, db.Watch(ctx, "p/k")), viewOf(t, db.WatchPrefix(ctx, "p/")),
		viewOfCommand(t, "--addr", a.Addr, "p/k"), viewOfCommand(t, "--addr", a.Addr, "--prefix", "p/"),
	}
	expect := func(wanted map[string]string) {
		t.Helper()
		for _, v := range views {
			v.await(t, wanted)
		}
	}
	write := func(r *replica, value string) {
		t.Helper()
		client := cl.redis(r)
		for i := range 20 {
			wantReply(t, client.Set(ctx, "p/k", i, 0), "OK")
		}
		wantReply(t, client.Set(ctx, "q", value, 0), "OK")
		wantReply(t, client.Set(ctx, "p/k", value, 0), "OK")
		expect(map[string]string{"p/k": value})
	}
	write(b, "first")
	a.Kill()
	write(b, "without-a")
	wantReply(t, cl.redis(c).Del(ctx, "p/k"), 1)
	expect(nil)

	d := cl.join("d")
	cl.cli(d, 0, "member", "replace", "a", "d")
	// The command line asks for the members' addresses only once a second.
	time.Sleep(time.Second)
	write(d, "with-d")
	cl.cli(d, 0, "member", "remove", "b")
	cl.cli(d, 0, "member", "remove", "c")
	cl.stop(b, c)
	write(d, "only-d")
	wantReply(t, cl.redis(d).PExpire(ctx, "p/k", 50*time.Millisecond), true)
	expect(nil)
}

func TestASlowWatcherOfAPrefixEndsUpWithAllThatIsLeft(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, "--timeout", "10s", "--registers", "8192")
	ctx, client, db, resume := t.Context(), cl.redis(a), cl.dial(b), make(chan struct{})
	wantReply(t, client.Set(ctx, "p/doomed", "v", 0), "OK")
	v := viewOf(t, func(yield func(rmwpaxos.Change, error) bool) {
		for c, err := range db.WatchPrefix(ctx, "p/") {
			yield(c, err)
			select {
			case <-resume:
			case <-ctx.Done():
			}
		}
	})
	v.await(t, map[string]string{"p/doomed": "v"})
	// These are more than it keeps hints of.
	wanted, writes := map[string]string{}, client.Pipeline()
	for i := range 5000 {
		wanted[fmt.Sprint("p/", i)] = "v"
		writes.Set(ctx, fmt.Sprint("p/", i), "v", 0)
	}
	_, err := writes.Exec(ctx)
	must(t, err)
	wantReply(t, client.Del(ctx, "p/doomed"), 1)
	close(resume)
	v.await(t, wanted)
}

func TestCloseEndsWatchersAndWaiters(t *testing.T) {
	t.Parallel()
	cl, a, _, _ := startThree(t, patient...)
	ctx, db := t.Context(), cl.dial(a)
	takeLock(t, cl.redis(a), "holder", anHour)
	ends := make(chan error)
	var begun sync.WaitGroup
	for _, changes := range []iter.Seq2[rmwpaxos.Change, error]{db.Watch(ctx, "lock"), db.WatchPrefix(ctx, "")} {
		begun.Add(1)
		go func() {
			var last error
			got := sync.OnceFunc(begun.Done)
			for _, last = range changes {
				got()
			}
			ends <- last
		}()
	}
	go func() {
		_, err := db.Lock(context.Background(), "lock", rmwpaxos.LockOptions{})
		ends <- err
	}()
	begun.Wait()
	must(t, db.Close())
	for range 3 {
		wantError(t, <-ends, "the DB is closed")
	}
}

func TestWaitersOfEveryKindAreServedInTurn(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, "--timeout", "10s", "--max-value", "1KiB")
	ctx, client, db := t.Context(), cl.redis(a), cl.dial(a)
	last := takeLock(t, client, "holder", anHour)
	awaitBlocked := func(r *replica) {
		eventually(t, "a waiter at "+r.Name, func() bool { return strings.Contains(cl.redis(r).Info(ctx, "clients").Val(), "blocked_clients:1") })
	}
	viaCommand := func(addrs string) (*exec.Cmd, *bufio.Reader) {
		return background(t, "lock", "--addr", addrs, "lock", "--", "sh", "-c", "echo $RMWPAXOS_LOCK_TOKEN")
	}

	dead, _ := viaCommand(a.Addr)
	awaitBlocked(a)
	_, first := viaCommand(b.Addr + "," + a.Addr)
	awaitBlocked(b)
	second := make(chan uint64, 1)
	go func() {
		waiter := cl.redis(c)
		token, _ := waiter.Do(ctx, "RMW.LOCK", "lock", "second", anHour, "WAIT", anHour).Uint64()
		waiter.Do(ctx, "RMW.UNLOCK", "lock", "second")
		second <- token
	}()
	awaitBlocked(c)
	must(t, dead.Process.Signal(syscall.SIGKILL))
	// Its waiter has to find out, and to take its place up at another replica.
	b.Kill()
	wantReply[any](t, client.Do(ctx, "RMW.UNLOCK", "lock", "holder"), int64(1))
	third, err := db.Lock(ctx, "lock", rmwpaxos.LockOptions{})
	must(t, err)
	must(t, third.Unlock(ctx))

	var token uint64
	printed, err := io.ReadAll(first)
	must(t, err)
	_, err = fmt.Sscan(string(printed), &token)
	must(t, err)
	for _, next := range []uint64{token, <-second, third.Token()} {
		wantRising(t, last, next)
		last = next
	}
}

func TestAReplicaThatHungTakesNoLockForAClientThatHasMovedOn(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, patient...)
	ctx, client := t.Context(), cl.redis(b)
	takeLock(t, client, "holder", anHour)
	blocked := func(r *replica) bool {
		return strings.Contains(cl.redis(r).Info(ctx, "clients").Val(), "blocked_clients:1")
	}
	waiter, _ := background(t, "lock", "--addr", a.Addr+","+b.Addr, "--ttl", "1h", "lock", "--", "true")
	eventually(t, "a waiter at a", func() bool { return blocked(a) })
	pause(t, a.Pid())
	eventually(t, "the waiter to move", func() bool { return blocked(b) })
	wantReply[any](t, client.Do(ctx, "RMW.UNLOCK", "lock", "holder"), int64(1))
	must(t, waiter.Wait())
	must(t, a.Signal(syscall.SIGCONT))
	eventually(t, "the old wait to end", func() bool { return !blocked(a) })
	takeLock(t, client, "next", anHour)
}

func TestEachElementGoesToOneOfTheBlockedClients(t *testing.T) {
	t.Parallel()
	cl, a, _, _ := startThree(t, patient...)
	const clients = 30
	ctx, popped := t.Context(), make(chan string)
	for i := range clients {
		client := cl.redis(cl.Replicas[i%3])
		go func() { popped <- fmt.Sprint(client.BLPop(ctx, 0, "q").Val()) }()
	}
	seen, producer := map[string]bool{"[]": true}, cl.redis(a)
	for i := range clients {
		must(t, producer.RPush(ctx, "q", i).Err())
	}
	for range clients {
		seen[<-popped] = true
	}
	want(t, len(seen), clients+1)
	wantReply(t, producer.Exists(ctx, "q"), 0)
}
