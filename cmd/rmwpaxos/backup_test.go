package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func TestKeysMoveThroughBackupAndSalvage(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	password, saved, rescued := filepath.Join(dir, "password"), filepath.Join(dir, "saved"), filepath.Join(dir, "rescued")
	if err := os.WriteFile(password, []byte("a long enough password"), 0o600); err != nil {
		t.Fatal(err)
	}
	lost := clustertest.Start(t, localcluster.Options{
		Replicas: 1, Flags: []string{"--password-file", password}, Password: "a long enough password",
	}).Replicas[0]
	old := terminal{t, lost.Addr}
	old.expect(0, "OK", "set", "greeting", "hello", "--password-file", password)
	old.expect(1, "needs a password", "backup", saved)
	old.expect(0, "Saved 1 key", "backup", saved, "--password-file", password)
	old.expect(1, "exists", "backup", saved, "--password-file", password)
	old.expect(0, "1", "incr", "visits", "--password-file", password)
	lost.Kill()
	old.expect(0, "never acknowledged", "salvage", rescued, lost.Data)

	next := terminal{t, clustertest.Start(t, localcluster.Options{Replicas: 1}).Replicas[0].Addr}
	next.expect(0, `"keys": 1`, "restore", saved, "--json")
	next.expect(0, "hello", "get", "greeting")
	next.expect(1, "not empty", "restore", rescued)
	next.expect(0, "OK", "set", "greeting", "changed")
	next.expect(1, "left out 1 key", "restore", rescued, "--resume")
	next.expect(0, "2", "incr", "visits")
}
