package rmwpaxos_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos"
)

// frozenHandler blocks in every call until the channel is closed.
type frozenHandler chan struct{}

func (h frozenHandler) Enabled(context.Context, slog.Level) bool  { <-h; return true }
func (h frozenHandler) Handle(context.Context, slog.Record) error { <-h; return nil }
func (h frozenHandler) WithAttrs([]slog.Attr) slog.Handler        { return h }
func (h frozenHandler) WithGroup(string) slog.Handler             { return h }

func TestALogThatBlocksHoldsUpNeitherAReplicaNorAClient(t *testing.T) {
	c := newEmbeddedCluster(t, 1)
	frozen := make(frozenHandler)
	thaw := context.AfterFunc(c.ctx, func() { close(frozen) })
	place, log := c.places.Replicas[0], slog.New(frozen)

	replica := c.keep(rmwpaxos.Open(c.ctx, rmwpaxos.Config{
		Data: place.Data, Registers: 64, Listen: place.Addr, Gossip: place.Gossip, Bootstrap: 1, Log: log,
	}))
	if err := replica.WaitReady(c.ctx); err != nil {
		t.Fatal(err)
	}
	client := c.keep(rmwpaxos.Dial(c.ctx, place.Addr, rmwpaxos.DialConfig{Log: log}))
	for _, db := range []*rmwpaxos.DB{client, replica} {
		if err := db.Write(c.ctx, "k", []byte("v")); err != nil {
			t.Error(err)
		}
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	}
	if !thaw() {
		t.Fatal("they got on only once the log did")
	}
	close(frozen)
}

func TestAnMTUOutOfRangeIsRefused(t *testing.T) {
	const loopback = "127.0.0.1:0"
	_, opened := rmwpaxos.Open(t.Context(), rmwpaxos.Config{Data: t.TempDir() + "/a.rmw", Gossip: loopback, MTU: -1})
	_, dialled := rmwpaxos.Dial(t.Context(), loopback, rmwpaxos.DialConfig{MTU: 65536})
	for _, err := range []error{opened, dialled} {
		if err == nil || !strings.Contains(err.Error(), "576 to 65535") {
			t.Error(err)
		}
	}
}
