//go:build integration && linux

package network_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/network/narrowtcp"
)

func key(i int) string { return fmt.Sprint("key-with-a-rather-long-name-", i) }

// value is noise, since the product compresses what it can.
func value(i, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8)}).Read(data) // never fails
	return string(data)
}

// redis returns a client that hides no failure.
func (n *network) redis(h *host) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: h.addr(), Dialer: narrowtcp.Dialer().DialContext, MaxRetries: -1, ReadTimeout: patience, WriteTimeout: patience})
	n.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (n *network) dial(h *host) *rmwpaxos.DB {
	n.t.Helper()
	db, err := rmwpaxos.Dial(n.t.Context(), h.addr(), rmwpaxos.DialConfig{KeyFile: n.keyFile, Timeout: timeout})
	must(n.t, err)
	n.t.Cleanup(func() { must(n.t, db.Close()) })
	return db
}

// pipelines writes keys through one host, and reads them through another.
func (n *network) pipelines(writer, reader *host, keys, size int) {
	n.t.Helper()
	ctx := n.t.Context()
	sets, gets := n.redis(writer).Pipeline(), n.redis(reader).Pipeline()
	var got []*redis.StringCmd
	for i := range keys {
		sets.Set(ctx, key(i), value(i, size), 0)
		got = append(got, gets.Get(ctx, key(i)))
	}
	for _, pipeline := range []redis.Pipeliner{sets, gets} {
		if _, err := pipeline.Exec(ctx); err != nil {
			n.t.Fatalf("a pipeline failed: %v", err)
		}
	}
	for i := range keys {
		if got[i].Val() != value(i, size) {
			n.t.Fatalf("%s holds another value", key(i))
		}
	}
}

func (n *network) scanAndBackUp(h *host, keys int) {
	n.t.Helper()
	ctx, seen := n.t.Context(), map[string]bool{}
	for client, cursor := n.redis(h), uint64(0); ; {
		page, next, err := client.Scan(ctx, cursor, "", 1000).Result()
		must(n.t, err)
		for _, key := range page {
			seen[key] = true
		}
		if cursor = next; cursor == 0 {
			break
		}
	}
	if len(seen) != keys {
		n.t.Fatalf("SCAN found %d of %d keys", len(seen), keys)
	}
	report := n.run("", *binary, "backup", "--addr", h.addr(), filepath.Join(n.t.TempDir(), "backup"))
	if !strings.Contains(report, fmt.Sprint(keys, " keys")) {
		n.t.Fatalf("the backup does not have %d keys: %s", keys, report)
	}
}

// rewrite reads and writes keys all at once, so that requests and replies fill datagrams.
func (n *network) rewrite(db *rmwpaxos.DB, keys, size int) {
	n.t.Helper()
	ctx, fail := context.WithCancelCause(n.t.Context())
	defer fail(nil)
	var callers sync.WaitGroup
	for i := range keys {
		callers.Go(func() {
			got, err := db.Read(ctx, key(i))
			if err == nil && string(got) != value(i, size) {
				err = fmt.Errorf("%s holds another value", key(i))
			}
			if err == nil {
				err = db.Write(ctx, key(i), got)
			}
			if err != nil {
				fail(err)
			}
		})
	}
	callers.Wait()
	if err := context.Cause(ctx); err != nil {
		n.t.Fatalf("a Dial client failed: %v", err)
	}
}
