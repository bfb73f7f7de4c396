package backup

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

func quietly(float64) {}

type cluster struct {
	*localcluster.Cluster
	t        *testing.T
	endpoint admin.Endpoint
}

// start returns once the first replica sees all others vote.
func start(t *testing.T, replicas int, flags ...string) cluster {
	local := clustertest.Start(t, localcluster.Options{Replicas: replicas, Flags: flags})
	c := cluster{local, t, admin.Endpoint{Addrs: local.Addrs()}}
	c.await(func(s admin.Status) bool { return s.Health == admin.Healthy })
	return c
}

func (c cluster) status() admin.Status {
	return must[admin.Status](c.t)(c.endpoint.Status(c.t.Context()))
}

func (c cluster) await(condition func(admin.Status) bool) {
	c.t.Helper()
	for giveUp := time.Now().Add(clustertest.Patience); !condition(c.status()); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(giveUp) {
			c.t.Fatalf("the status stays %+v", c.status())
		}
	}
}

func (c cluster) do(command string, args ...string) resp.Reply {
	c.t.Helper()
	conn := must[*admin.Conn](c.t)(c.endpoint.Connect(c.t.Context()))
	defer conn.Close()
	return must[resp.Reply](c.t)(conn.Do(c.t.Context(), command, args...))
}

func (c cluster) backUp(progress Progress) string {
	c.t.Helper()
	path := filepath.Join(c.t.TempDir(), "taken.backup")
	must[Summary](c.t)(Take(c.t.Context(), Remote(c.endpoint), path, progress))
	return path
}

func (c cluster) restore(path string) (Restored, error) {
	return Restore(c.t.Context(), Remote(c.endpoint), path, false, quietly)
}

func (c cluster) want(want map[string]register.Value) {
	c.t.Helper()
	if got := valuesIn(c.t, c.backUp(quietly)); !reflect.DeepEqual(got, want) {
		c.t.Fatalf("the cluster has %d keys, which are not the %d expected", len(got), len(want))
	}
}

func text(s string) register.Value { return register.Value{Kind: register.String, Data: []byte(s)} }

// severalPages has more keys than two pages hold.
func severalPages() map[string]register.Value {
	values := map[string]register.Value{}
	for i := range 2*pageKeys + 100 {
		values[fmt.Sprint("key", i)] = text(fmt.Sprint("value", i))
	}
	return values
}

func TestEveryKindOfValueComesBack(t *testing.T) {
	t.Parallel()
	c := start(t, 1)
	must[Restored](t)(c.restore(goldenPath))
	if visits, member := c.do("INCR", "visits"), c.do("SISMEMBER", "set", "bc"); visits.Int != 43 || member.Int != 1 {
		t.Fatalf("INCR gave %d, and SISMEMBER %d", visits.Int, member.Int)
	}
	want := maps.Clone(goldenValues)
	want["visits"] = text("43")
	delete(want, "expired")
	c.want(want)
}

func TestABackupUnderLoadOutlivesItsReplica(t *testing.T) {
	t.Parallel()
	c, still := start(t, 3), severalPages()
	must[Restored](t)(c.restore(fileWith(t, still)))

	var acknowledged [4]atomic.Int64
	load, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for i := range acknowledged {
		counter := fmt.Sprint("counter", i)
		acknowledged[i].Store(c.do("INCR", counter).Int)
		conn := must[*admin.Conn](t)(c.Replicas[1+i%2].Endpoint().Connect(load))
		writers.Go(func() {
			defer conn.Close()
			for load.Err() == nil {
				if reply, err := conn.Do(load, "INCR", counter); err == nil {
					acknowledged[i].Store(reply.Int)
				}
				_, _ = conn.Do(load, "SET", "fleeting", "1")
				_, _ = conn.Do(load, "DEL", "fleeting")
			}
		})
	}
	var before [len(acknowledged)]int64
	for i := range before {
		before[i] = acknowledged[i].Load()
	}
	// The replica that serves the first page dies before the second.
	got := valuesIn(t, c.backUp(func(float64) { c.Replicas[0].Kill() }))
	for i := range before {
		counter := fmt.Sprint("counter", i)
		saved, _ := strconv.ParseInt(string(got[counter].Data), 10, 64)
		if after, _ := strconv.ParseInt(string(c.do("GET", counter).Bytes), 10, 64); saved < before[i] || saved > after {
			t.Errorf("%s was saved at %d, and went from %d to %d", counter, saved, before[i], after)
		}
		delete(got, counter)
	}
	if delete(got, "fleeting"); !reflect.DeepEqual(got, still) {
		t.Errorf("the backup has %d other keys, which are not the %d that stood still", len(got), len(still))
	}
}

func TestTokensRiseAcrossARestore(t *testing.T) {
	t.Parallel()
	old, next := start(t, 1), start(t, 3)
	// Tokens above the gap show that the backup's own highest version counts.
	old.do(Command, "1", raiseVerb, strconv.Itoa(3*VersionGap))
	held := old.do("RMW.LOCK", "held", "me", "600000").Int
	old.do("RMW.LOCK", "freed", "me", "600000")
	old.do("RMW.UNLOCK", "freed", "me")
	path := old.backUp(quietly)
	latest := old.do("RMW.LOCK", "freed", "me", "600000").Int

	must[Restored](t)(next.restore(path))
	next.endpoint = next.Replicas[2].Endpoint()
	if next.do("RMW.LOCK", "held", "you", "1000").Kind != resp.Null || next.do("RMW.LOCK", "held", "me", "1000").Int != held {
		t.Error("the lock changed hands or tokens")
	}
	next.do("RMW.UNLOCK", "held", "me")
	for _, key := range []string{"held", "freed", "new"} {
		if token := next.do("RMW.LOCK", key, "you", "1000").Int; token <= latest {
			t.Errorf("%s got token %d after %d", key, token, latest)
		}
	}
}

func TestARestoreNeedsRoomForTheValues(t *testing.T) {
	t.Parallel()
	noise := make([]byte, 600)
	_, _ = rand.Read(noise)
	c := start(t, 1, "--registers", "64", "--value-room", "1KiB")
	_, err := c.restore(fileWith(t, map[string]register.Value{"a": text(string(noise)), "b": text(string(noise))}))
	wantError(t, err, "nothing was restored", "take 2.00KiB", "room for 1.00KiB", "--value-room")
}

func TestARefusedRestoreChangesNothing(t *testing.T) {
	t.Parallel()
	c := start(t, 3, "--registers", "64", "--max-value", "128")
	epoch := c.status().Epoch
	refuse := func(path string, why ...string) {
		t.Helper()
		_, err := c.restore(path)
		if wantError(t, err, append(why, "nothing was restored")...); c.status().Epoch != epoch {
			t.Fatal("the versions were raised")
		}
	}
	fits := fileWith(t, map[string]register.Value{"a": text("1")})
	whole, damaged := readFile(t, fits), filepath.Join(t.TempDir(), "damaged")
	for _, content := range [][]byte{whole[:len(whole)-1], bytes.Replace(whole, []byte("a"), []byte("b"), 1)} {
		if err := os.WriteFile(damaged, content, 0o600); err != nil {
			t.Fatal(err)
		}
		refuse(damaged, "damaged or truncated")
	}
	refuse(c.Replicas[0].Data, "not a backup")
	refuse(fileWith(t, severalPages()), "1124 keys", "room for 64", "--registers")
	noise := make([]byte, 129)
	_, _ = rand.Read(noise)
	refuse(fileWith(t, map[string]register.Value{"a": text("1"), "big": text(string(noise))}), `"big"`, "129 bytes", "--max-value")
	c.do("SET", "mine", "1")
	refuse(fits, "not empty", `"mine"`)
	c.want(map[string]register.Value{"mine": text("1")})

	c.do("DEL", "mine")
	c.Replicas[2].Kill()
	c.await(func(s admin.Status) bool { return !s.Members[2].Alive })
	refuse(fits, `"c" does not answer`)
	c.want(map[string]register.Value{})
}

func TestAnInterruptedRestoreIsResumed(t *testing.T) {
	t.Parallel()
	c, values := start(t, 1), severalPages()
	path := fileWith(t, values)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	_, err := Restore(ctx, Remote(c.endpoint), path, false, func(float64) { interrupt() })
	wantError(t, err, "incomplete", "--resume")
	_, err = c.restore(path)
	wantError(t, err, "not empty", "--resume")

	c.do("SET", "key0", "a client's")
	if restored := must[Restored](t)(Restore(t.Context(), Remote(c.endpoint), path, true, quietly)); restored.Conflicts != 1 {
		t.Fatalf("got %+v", restored)
	}
	values["key0"] = text("a client's")
	c.want(values)
}

func TestTheLargestValuesFitInPages(t *testing.T) {
	t.Parallel()
	c, values := start(t, 1, "--registers", "64", "--max-value", "65536"), map[string]register.Value{}
	for i := range 50 {
		noise := make([]byte, 65536)
		_, _ = rand.Read(noise)
		values[strconv.Itoa(i)] = register.Value{Kind: register.String, Deadline: year2100, Data: noise}
	}
	must[Restored](t)(c.restore(fileWith(t, values)))
	c.want(values)
}
