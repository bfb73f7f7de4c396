package cluster_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

const anHour = 3_600_000

// takeLock waits for the lock, and returns its token.
func takeLock(t *testing.T, client *redis.Client, owner string, milliseconds int) (token uint64) {
	t.Helper()
	eventually(t, "the lock", func() bool {
		var err error
		if token, err = client.Do(t.Context(), "RMW.LOCK", "lock", owner, milliseconds).Uint64(); !errors.Is(err, redis.Nil) {
			must(t, err)
		}
		return err == nil
	})
	return token
}

func wantRising(t *testing.T, earlier, later uint64) {
	t.Helper()
	if later <= earlier {
		t.Fatalf("token %d came after %d", later, earlier)
	}
}

func TestAHolderPastItsExpiryCanNeitherReleaseNorExtend(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, patient...)
	ctx, first, second := t.Context(), cl.redis(a), cl.redis(b)
	earlier := takeLock(t, first, "first", 100)
	wantRising(t, earlier, takeLock(t, second, "second", anHour))
	wantReply[any](t, first.Do(ctx, "RMW.EXTEND", "lock", "first", anHour), int64(0))
	wantReply[any](t, first.Do(ctx, "RMW.UNLOCK", "lock", "first"), int64(0))
	wantReply[any](t, second.Do(ctx, "RMW.UNLOCK", "lock", "second"), int64(1))
}

func TestALockCommandThatWasPausedStopsItsWork(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, patient...)
	holder := exec.CommandContext(t.Context(), clustertest.Binary(t), "lock", "--addr", a.Addr, "--ttl", "1s", "lock", "--",
		"sh", "-c", "echo $RMWPAXOS_LOCK_TOKEN; exec sleep 120")
	pipe, err := holder.StdoutPipe()
	must(t, err)
	holder.Stderr = holder.Stdout
	must(t, holder.Start())
	output := bufio.NewReader(pipe)
	var earlier uint64
	_, err = fmt.Fscanln(output, &earlier)
	must(t, err)

	pause(t, holder.Process.Pid)
	second := cl.redis(b)
	wantRising(t, earlier, takeLock(t, second, "second", anHour))
	must(t, holder.Process.Signal(syscall.SIGCONT))
	rest, err := io.ReadAll(output)
	must(t, err)
	wantText(t, string(rest), "lost the lock")
	wantError(t, holder.Wait(), "exit status 1")
	wantReply[any](t, second.Do(t.Context(), "RMW.UNLOCK", "lock", "second"), int64(1))
}

func TestTokensRiseThroughAFreedSlotARestartAndNewVoters(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	var last uint64
	hold := func(r *replica) {
		client := cl.redis(r)
		token := takeLock(t, client, "owner", anHour)
		wantRising(t, last, token)
		last = token
		wantReply[any](t, client.Do(t.Context(), "RMW.UNLOCK", "lock", "owner"), int64(1))
		for _, r := range cl.Replicas {
			if r.Running() {
				cl.awaitSlots(r, 0)
			}
		}
	}
	hold(a)
	for _, r := range cl.Replicas {
		r.Kill()
	}
	cl.start(a, b, c)
	hold(b)

	d := cl.join("d")
	cl.cli(d, 0, "member", "replace", "a", "d")
	cl.cli(d, 0, "member", "remove", "b")
	cl.cli(d, 0, "member", "remove", "c")
	cl.stop(a, b, c)
	hold(d)
}

func TestALockHasOneHolderAtATimeThroughKillsAndPauses(t *testing.T) {
	t.Parallel()
	cl, a, _, _ := startThree(t, patient...)
	var holders, tenures atomic.Int64
	var last atomic.Uint64
	var stopping atomic.Bool
	var contending sync.WaitGroup
	defer contending.Wait()
	defer stopping.Store(true)
	for range 4 {
		db := cl.dial(a)
		contending.Go(func() {
			for !stopping.Load() {
				lock, err := db.Lock(t.Context(), "lock", rmwpaxos.LockOptions{TTL: clustertest.Patience})
				if err != nil {
					t.Error(err)
					return
				}
				if n, earlier := holders.Add(1), last.Swap(lock.Token()); n != 1 || lock.Token() <= earlier {
					t.Errorf("%d holders, and token %d after %d", n, lock.Token(), earlier)
				}
				time.Sleep(pace)
				tenures.Add(1)
				holders.Add(-1)
				if err := lock.Unlock(t.Context()); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(pace)
			}
		})
	}
	advance := func() {
		goal := tenures.Load() + 20
		eventually(t, "more tenures", func() bool { return t.Failed() || tenures.Load() >= goal })
	}
	for _, r := range cl.Replicas {
		advance()
		r.Kill()
		advance()
		cl.start(r)
		pause(t, r.Pid())
		advance()
		must(t, r.Signal(syscall.SIGCONT))
	}
	advance()
}
