package cluster_test

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func TestThePasswordRotatesWhileClientsWork(t *testing.T) {
	t.Parallel()
	const next = "the next password"
	cl := layOutLocked(t)
	cl.start(cl.Replicas...)
	ctx, a := t.Context(), cl.Replicas[0]
	admits := func(r *replica, password string) bool {
		_, err := admin.Endpoint{Addrs: []string{r.Addr}, Password: password}.Routes(ctx)
		if !errors.Is(err, admin.ErrPassword) {
			must(t, err)
		}
		return err == nil
	}
	load := func(lines ...string) {
		writeFile(t, cl.passwordFile, strings.Join(lines, "\r\n"))
		for _, r := range cl.Replicas {
			must(t, r.Signal(syscall.SIGHUP))
		}
	}
	logPath, clientsFile := filepath.Join(t.TempDir(), "log"), secretFile(t, password)
	log, err := os.Create(logPath)
	must(t, err)
	defer func() { _ = log.Close() }()
	dial := func(config rmwpaxos.DialConfig) *rmwpaxos.DB {
		config.KeyFile = cl.keyFile
		db, err := rmwpaxos.Dial(ctx, a.Addr, config)
		must(t, err)
		t.Cleanup(func() { _ = db.Close() })
		return db
	}
	following := dial(rmwpaxos.DialConfig{PasswordFile: clientsFile, Timeout: clustertest.Patience})
	forgotten := dial(rmwpaxos.DialConfig{Password: password, Timeout: 300 * time.Millisecond, Log: slog.New(slog.NewTextHandler(log, nil))})
	open := cl.redis(a)
	must(t, open.Incr(ctx, "n").Err())

	load(password, next)
	for _, r := range cl.Replicas {
		eventually(t, "both passwords work", func() bool { return admits(r, next) })
		want(t, admits(r, password), true)
	}
	writeFile(t, clientsFile, next)
	load("")
	eventually(t, "the empty file is refused", func() bool { return strings.Contains(a.Log(), "is empty") })
	want(t, admits(a, ""), false)
	load(next)
	for _, r := range cl.Replicas {
		eventually(t, "the old password is refused", func() bool { return !admits(r, password) })
		want(t, admits(r, next), true)
	}
	want(t, open.Incr(ctx, "n").Val(), 2)

	// A quorum is now at addresses that a client can learn only with the password.
	for _, r := range cl.Replicas[1:] {
		cl.stop(r)
		must(t, r.Move())
		cl.launch(r)
	}
	n, err := following.Counter("n").Add(ctx, 1)
	must(t, err)
	want(t, n, 3)
	const advice = "refuse this client's password"
	eventually(t, "the client with the old password says why it fails", func() bool {
		_, err := forgotten.Counter("other").Add(ctx, 1)
		return err != nil && strings.Contains(err.Error(), advice) && strings.Contains(readFile(t, logPath), advice)
	})

	_, err = rmwpaxos.Dial(ctx, a.Addr, rmwpaxos.DialConfig{Password: next, PasswordFile: clientsFile})
	wantError(t, err, "not both")
	_, err = rmwpaxos.Dial(ctx, a.Addr, rmwpaxos.DialConfig{PasswordFile: clientsFile + ".missing"})
	wantError(t, err, "the password file")
}
