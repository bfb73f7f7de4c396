package rmwpaxos_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

// operated is a replica without a Redis port.
type operated struct {
	*rmwpaxos.DB
	*rmwpaxos.Admin
}

func (c embeddedCluster) openPortless(place, bootstrap int) operated {
	r := c.places.Replicas[place]
	db := c.keep(rmwpaxos.Open(c.ctx, rmwpaxos.Config{
		Name: r.Name, Data: filepath.Join(c.t.TempDir(), "data"), Registers: 2048, Durability: rmwpaxos.DurabilityVolatile, Gossip: r.Gossip,
		Join: []string{c.places.Replicas[0].Gossip}, Bootstrap: bootstrap, KeyFile: c.keyFile, Timeout: 10 * time.Second, Log: slog.New(slog.DiscardHandler),
	}))
	admin, err := db.Admin()
	c.must(err)
	return operated{db, admin}
}

func (c embeddedCluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// awaitVoters waits for a healthy cluster whose voters have these names.
func (c embeddedCluster) awaitVoters(r operated, want string) {
	c.t.Helper()
	for ; ; time.Sleep(10 * time.Millisecond) {
		status, err := r.Status(c.ctx)
		c.must(err)
		voters := ""
		for _, m := range status.Members {
			if m.Voter && m.Voting && m.Alive && m.Slots == 2048 {
				voters += m.Name
			}
		}
		if voters == want && status.Quorum && !status.Changing && status.CanLose == (len(want)-1)/2 {
			return
		}
	}
}

func wantPage(t *testing.T, r operated, path string, code int, text string) {
	t.Helper()
	w := httptest.NewRecorder()
	r.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	if w.Code != code || !strings.Contains(w.Body.String(), text) {
		t.Errorf("%s: got %d %s; want %d with %q", path, w.Code, w.Body, code, text)
	}
}

func wantRefusal(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want %q", err, text)
	}
}

func TestMembersChangeWithoutARedisPort(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 3)
	a := c.openPortless(0, 1)
	c.countTo(a.DB, 1)
	wantRefusal(t, a.SafeToStop(c.ctx), "needs 3 voters")
	wantRefusal(t, a.RemoveMember(c.ctx, "z"), `no voter is named "z"`)
	b, old := c.openPortless(1, 0), c.openPortless(2, 0)
	c.countTo(b.DB, 2)
	c.countTo(old.DB, 3)
	c.must(a.AddMember(c.ctx, "b"))
	c.must(a.AddMember(c.ctx, "c"))
	c.awaitVoters(b, "abc")
	wantPage(t, b, "/metrics", 200, "\nrmwpaxos_voters 3\n")
	wantPage(t, b, "/readyz", 200, "ok")
	for old.SafeToStop(c.ctx) != nil {
		c.must(c.ctx.Err())
	}

	c.must(old.Close())
	wantPage(t, old, "/healthz", 503, "closed")
	if _, err := old.Status(c.ctx); !errors.Is(err, rmwpaxos.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	wiped := c.openPortless(2, 0)
	c.countTo(wiped.DB, 4)
	c.must(wiped.ReplaceMember(c.ctx, "c", "c"))
	c.must(b.RemoveMember(c.ctx, "a"))
	c.must(a.Close())
	c.awaitVoters(wiped, "bc")
	c.countTo(wiped.DB, 5)
}

func TestResizeWithoutARedisPort(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 1)
	a := c.openPortless(0, 1)
	c.countTo(a.DB, 1)
	wantRefusal(t, a.Resize(c.ctx, rmwpaxos.Sizes{Registers: -1}), "out of range")
	c.must(a.Resize(c.ctx, rmwpaxos.Sizes{Registers: 5000, ValueRoom: 20 << 20}))
	if status, err := a.Status(c.ctx); err != nil || status.Members[0].Slots != 5000 || status.Members[0].ValueRoom != 20<<20 {
		t.Fatalf("got %+v, %v", status, err)
	}
}

func TestBackupAndRestoreWithoutARedisPort(t *testing.T) {
	t.Parallel()
	const count = 600
	c, path := newEmbeddedCluster(t, 1), filepath.Join(t.TempDir(), "backup")
	old, fresh := c.openPortless(0, 1), newEmbeddedCluster(t, 1).openPortless(0, 1)
	c.must(errors.Join(old.WaitReady(c.ctx), fresh.WaitReady(c.ctx)))
	for i := range count {
		c.must(old.WriteExpiring(c.ctx, fmt.Sprint("k/", i), fmt.Append(nil, i), time.Hour))
	}
	if keys, err := old.Backup(c.ctx, path); err != nil || keys != count {
		t.Fatalf("saved %d keys, %v", keys, err)
	}
	_, err := old.Backup(c.ctx, path)
	wantRefusal(t, err, "exists, and is left as it is")
	_, err = old.Backup(c.ctx, "")
	wantRefusal(t, err, "needs a file name")
	_, err = old.Restore(c.ctx, path, rmwpaxos.RestoreOptions{})
	wantRefusal(t, err, "not empty")

	if keys, err := fresh.Restore(c.ctx, path, rmwpaxos.RestoreOptions{}); err != nil || keys != count {
		t.Fatalf("restored %d keys, %v", keys, err)
	}
	listed := 0
	for entry, err := range fresh.List(c.ctx, "") {
		c.must(err)
		if listed++; entry.Key != "k/"+string(entry.Value) {
			t.Errorf("listed %q", entry)
		}
	}
	if left, err := fresh.TTL(c.ctx, "k/1"); err != nil || left == 0 || left > 2*time.Hour || listed != count {
		t.Errorf("listed %d keys, of which one has %v left, %v", listed, left, err)
	}

	c.must(fresh.Write(c.ctx, "k/1", []byte("newer")))
	keys, err := fresh.Restore(c.ctx, path, rmwpaxos.RestoreOptions{Resume: true})
	if wantRefusal(t, err, "left out 1 of 600 keys"); keys != count-1 {
		t.Errorf("resuming counts %d keys", keys)
	}
}

func TestAdminWithoutAQuorum(t *testing.T) {
	t.Parallel()
	c, dir := newEmbeddedCluster(t, 1), t.TempDir()
	alone := c.openPortless(0, 3)
	if status, err := alone.Status(c.ctx); err != nil || status.Quorum || status.Healthy || !strings.Contains(status.Summary, "no cluster yet") {
		t.Errorf("got %+v, %v", status, err)
	}
	wantPage(t, alone, "/healthz", 200, "ok")
	wantPage(t, alone, "/readyz", 503, "no cluster yet")
	wantPage(t, alone, "/debug/pprof/", 404, "")
	_, err := alone.Backup(c.ctx, dir+"/backup")
	if left, _ := os.ReadDir(dir); !errors.Is(err, rmwpaxos.ErrUnavailable) || len(left) > 0 {
		t.Errorf("a backup gives %v, and leaves %v", err, left)
	}
	ended, cancel := context.WithCancel(c.ctx)
	cancel()
	if err := alone.AddMember(ended, "b"); !errors.Is(err, context.Canceled) {
		t.Errorf("with an ended context: %v", err)
	}
}

func TestADialledClientListsButHasNoAdmin(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 1)
	c.countTo(c.open(0, 1), 1)
	client := c.dial(c.places.Replicas[0].Addr)
	c.countTo(client, 2)
	var listed []string
	for entry, err := range client.List(c.ctx, "") {
		c.must(err)
		listed = append(listed, entry.Key+"="+string(entry.Value))
	}
	if _, err := client.Admin(); !errors.Is(err, errors.ErrUnsupported) || fmt.Sprint(listed) != "[n=2]" {
		t.Errorf("listed %q; Admin gives %v", listed, err)
	}
}

// Programs would need new lines in go.sum for the one, and find the other on their default mux.
func TestThePackageLinksNeitherPrometheusNorPprof(t *testing.T) {
	t.Parallel()
	deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if text := string(deps); err != nil || strings.Contains(text, "github.com/prometheus/") || strings.Contains(text, "net/http/pprof") {
		t.Errorf("%v\n%s", err, deps)
	}
}
