package rmwpaxos_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

// embeddedCluster borrows a local cluster's free addresses for replicas in this process.
type embeddedCluster struct {
	t       *testing.T
	ctx     context.Context
	places  *localcluster.Cluster
	keyFile string
}

func newEmbeddedCluster(t *testing.T, places int) embeddedCluster {
	ctx, cancel := context.WithTimeout(t.Context(), clustertest.Patience)
	t.Cleanup(cancel)
	return embeddedCluster{t, ctx, clustertest.New(t, localcluster.Options{Binary: "unused", Replicas: places}), writeKeyFile(t)}
}

func writeKeyFile(t *testing.T) string {
	path := t.TempDir() + "/key"
	if err := os.WriteFile(path, []byte(secret.NewKey()), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func (c embeddedCluster) open(place, bootstrap int) *rmwpaxos.DB {
	r := c.places.Replicas[place]
	db, err := rmwpaxos.Open(c.ctx, rmwpaxos.Config{
		Name: r.Name, Data: r.Data, Registers: 64, Durability: rmwpaxos.DurabilityPage, Listen: r.Addr, Gossip: r.Gossip,
		Loops: clustertest.Loops(place),
		Join:  []string{c.places.Replicas[0].Gossip}, Bootstrap: bootstrap, KeyFile: c.keyFile, Log: slog.New(slog.DiscardHandler),
	})
	return c.keep(db, err)
}

func (c embeddedCluster) dial(addr string) *rmwpaxos.DB {
	return c.keep(rmwpaxos.Dial(c.ctx, addr, rmwpaxos.DialConfig{KeyFile: c.keyFile}))
}

func (c embeddedCluster) keep(db *rmwpaxos.DB, err error) *rmwpaxos.DB {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() {
		if err := db.Close(); err != nil {
			c.t.Error(err)
		}
	})
	return db
}

func (c embeddedCluster) countTo(db *rmwpaxos.DB, want int64) {
	c.t.Helper()
	if err := db.WaitReady(c.ctx); err != nil {
		c.t.Fatal(err)
	}
	if got, err := db.Counter("n").Add(c.ctx, 1); err != nil || got != want {
		c.t.Fatalf("counted to %d, %v; want %d", got, err, want)
	}
}

func TestEmbeddedAndDialledShareOneKeyspace(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 3)
	a := c.open(0, 3)
	brief, cancel := context.WithTimeout(c.ctx, 20*time.Millisecond)
	defer cancel()
	if err := a.WaitReady(brief); !errors.Is(err, rmwpaxos.ErrUnavailable) || !strings.Contains(err.Error(), "no cluster yet") {
		t.Errorf("alone: %v", err)
	}
	b := c.open(1, 3)
	c.open(2, 3)
	c.countTo(a, 1)
	c.countTo(b, 2)
	client := c.dial(strings.Join(c.places.Addrs(), ","))
	c.countTo(client, 3)
	if s := client.Stats(); s.FastWrites+s.SlowWrites != 1 || len(s.Fabrics) < 2 || s.Durability != "" {
		t.Errorf("the client's stats are %+v", s)
	}
	if s := a.Stats(); s.Durability != rmwpaxos.DurabilityPage {
		t.Errorf("the replica's stats are %+v", s)
	}
	if err := errors.Join(a.Close(), a.WaitReady(c.ctx)); !errors.Is(err, rmwpaxos.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestADialledClientOutlivesEveryReplicaThatItKnew(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 2)
	a := c.open(0, 1)
	client := c.dial(c.places.Replicas[0].Addr)
	c.countTo(client, 1)
	c.countTo(c.open(1, 0), 2)

	conn, err := c.places.Replicas[1].Endpoint().Connect(c.ctx)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if err := conn.ChangeMembers(c.ctx, "REPLACE", "a", "b"); err != nil {
		t.Fatal(err)
	}
	for client.Stats().Fabrics["b"] == "" && c.ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
	_ = a.Close()
	c.countTo(client, 3)
}

func TestOpenAndDialNameWhatIsWrong(t *testing.T) {
	t.Parallel()
	c := newEmbeddedCluster(t, 2)
	c.countTo(c.open(0, 1), 1)
	live, dead := c.places.Replicas[0], c.places.Replicas[1]
	failure := func(_ *rmwpaxos.DB, err error) error { return err }
	brief, cancel := context.WithTimeout(c.ctx, time.Second)
	defer cancel()
	for want, err := range map[string]error{
		"Config.Data":        failure(rmwpaxos.Open(c.ctx, rmwpaxos.Config{})),
		"unknown durability": failure(rmwpaxos.Open(c.ctx, rmwpaxos.Config{Data: dead.Data, Durability: "fast"})),
		"beyond loopback":    failure(rmwpaxos.Open(c.ctx, rmwpaxos.Config{Data: dead.Data, Gossip: "0.0.0.0:0"})),
		live.Data:            failure(rmwpaxos.Open(c.ctx, rmwpaxos.Config{Data: live.Data, Gossip: dead.Gossip})),
		"no address":         failure(rmwpaxos.Dial(c.ctx, "", rmwpaxos.DialConfig{})),
		"connection refused": failure(rmwpaxos.Dial(c.ctx, dead.Addr, rmwpaxos.DialConfig{})),
		"has a key":          failure(rmwpaxos.Dial(c.ctx, live.Addr, rmwpaxos.DialConfig{})),
		"deadline exceeded":  failure(rmwpaxos.Dial(brief, live.Addr, rmwpaxos.DialConfig{KeyFile: writeKeyFile(t)})),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
	}
}
