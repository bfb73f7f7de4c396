//go:build integration

package upgrade_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"
)

// waitBesideTheRelease has the only current replica queue for a lock, and watch it, while released replicas and clients use it.
func waitBesideTheRelease(t *testing.T, released, current version) {
	c := found(t, released)
	a, b := c.Replicas[0], c.Replicas[1]
	c.stop(a)
	c.start(current, a)
	oldReplica, oldClient, watcher := c.redis(b), c.dial(released, b), c.redis(a)
	before := oldClient.ask(t, "lock", "l")

	tokens := make(chan string, 2)
	for i, owner := range []string{"first", "second"} {
		waiter := c.redis(a)
		go func() {
			token, _ := waiter.do("RMW.LOCK", "l", owner, "600000", "WAIT", "600000")
			tokens <- token
		}()
		eventually(t, func() error {
			if !strings.Contains(watcher.ask(t, "INFO", "clients"), "blocked_clients:"+strconv.Itoa(i+1)) {
				return errors.New(owner + " does not wait")
			}
			return nil
		})
	}
	// The queue must neither oust the holder, nor be lost to the release's own use of receipts.
	holder := strings.SplitN(oldReplica.ask(t, "GET", "l"), ":", 3)[2]
	oldReplica.want(t, "1", "RMW.ONCE", "id", "RMW.EXTEND", "l", holder, "600000")
	oldClient.want(t, "", "unlock", "l")
	for _, owner := range []string{"first", "second"} {
		token := <-tokens
		oldReplica.want(t, "lock:"+token+":"+owner, "GET", "l")
		oldReplica.want(t, null, "RMW.LOCK", "l", "rival", "1000")
		oldClient.want(t, "taken", "lock", "l")
		oldReplica.want(t, "1", "RMW.UNLOCK", "l", owner)
	}
	wantHigherToken(t, oldReplica, "l", before)
	c.command(current, b, "lock", "other", "true")

	absent, _, _ := strings.Cut(watcher.ask(t, "RMW.WAIT", "k", "0", "0"), " ")
	watcher.want(t, "OK", "WATCH", "k")
	oldReplica.want(t, "OK", "SET", "k", "v")
	if got := watcher.ask(t, "RMW.WAIT", "k", absent, "60000"); !strings.HasSuffix(got, " v") {
		t.Errorf("RMW.WAIT gives %q after a write through the release", got)
	}
	oldReplica.want(t, "1", "DEL", "k")
	watcher.want(t, "OK", "MULTI")
	watcher.want(t, null, "EXEC")
	for _, r := range c.running() {
		c.stop(r)
	}
}
