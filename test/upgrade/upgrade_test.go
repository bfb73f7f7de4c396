//go:build integration

package upgrade_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

func TestReleases(t *testing.T) {
	current := buildCurrent(t)
	for _, commit := range releases {
		t.Run(commit[:7], func(t *testing.T) {
			released := buildRelease(t, commit)
			t.Run("ClusterUpgradesWhileItServes", func(t *testing.T) { upgradeUnderLoad(t, released, current) })
			t.Run("WaitersGetAlong", func(t *testing.T) { waitBesideTheRelease(t, released, current) })
			t.Run("ClientsFailOverBesideIt", func(t *testing.T) { failOverBesideARelease(t, released, current) })
			t.Run("AnAbsentOneIsExcused", func(t *testing.T) { excuseARelease(t, released, current) })
			t.Run("BackupRestores", func(t *testing.T) { restoreBackup(t, released, current) })
		})
	}
}

func upgradeUnderLoad(t *testing.T, released, current version) {
	u := &upgrade{cluster: found(t, released), load: newLoad(t)}
	a, b, c := u.Replicas[0], u.Replicas[1], u.Replicas[2]
	// Both know only the address of c, which will be removed.
	old := u.dial(released, c)
	u.dialers = []client{old, u.dial(current, c)}
	u.load.add("released", old)
	u.load.add("current", u.dialers[1])
	for _, r := range u.Replicas {
		u.load.add(r.Name, u.redis(r))
	}
	token := old.ask(t, "lock", "renewed")
	u.check("all are released")
	u.redis(a).want(t, "OK", "SET", "brief", "life", "PX", "5000")

	u.restart(a, current)
	u.check("a is current")
	laterKinds := u.storeLaterKinds(a, b)
	u.restoreWithTheRelease(b, released, current, laterKinds)
	if output, err := exec.Command(current.server, "resize", "--max-value", "64KiB", "--addr", a.Addr, "--password-file", u.path("password")).CombinedOutput(); err == nil || !strings.Contains(string(output), "upgrade it first") {
		t.Fatalf("a resize beside released replicas gave %v: %s", err, output)
	}
	d := u.replace(c, "d", released, a, released)
	u.check("the current a has replaced c by the released d")
	// While b is down, no client gets on unless it has found d.
	u.restart(b, current)
	u.check("only d is released")
	e := u.replace(a, "e", current, d, current)
	u.check("the released d has replaced a by the current e")
	u.restart(d, current)
	u.command(current, d, "resize", "--registers", "1000", "--max-value", "64KiB")
	large := hex.EncodeToString([]byte(noise() + noise()))
	old.ask(t, "write", "large", large)
	u.forDialer = append(u.forDialer, fact{[]string{"read", "large"}, large})
	u.check("all are current, and have grown")
	// Whatever waits for all peers to be current is on now, and the released client is still there.
	f := u.replace(b, "f", current, e, released)
	u.restart(d, current)
	eventually(t, func() error {
		if u.redis(f).ask(t, "GET", "brief") != null {
			return errors.New("a deadline that the release stored does not pass")
		}
		return nil
	})
	u.check("no founder is left")
	laterKinds.check(t, u.redis(f))

	u.load.finish(u.redis(f))
	old.want(t, "", "unlock", "renewed")
	wantHigherToken(t, u.redis(f), "renewed", token)
	passLockOn(t, u.redis(f), "1/a/")
	for _, r := range u.running() {
		u.stop(r)
	}
}

// upgrade is a cluster under load, and all that has been stored in it.
type upgrade struct {
	*cluster
	load *load
	// dialers has the released client first, which holds the lock "renewed".
	dialers             []client
	checks              int
	forRedis, forDialer facts
}

// restart also requires that the other two serve all clients meanwhile.
func (u *upgrade) restart(r *localcluster.Replica, v version) {
	u.t.Helper()
	u.load.remove(r.Name)
	u.stop(r)
	u.load.advance()
	u.start(v, r)
	u.load.add(r.Name, u.redis(r))
}

// replace has driver give the vote of old to a new replica, and destroys old.
func (u *upgrade) replace(old *localcluster.Replica, name string, v version, driver *localcluster.Replica, commandLine version) *localcluster.Replica {
	u.t.Helper()
	r := u.join(name, v)
	u.load.add(name, u.redis(r))
	u.command(commandLine, driver, "member", "replace", old.Name, name)
	// The first release reports success before the others know of it.
	u.awaitHealth()
	u.load.remove(old.Name)
	u.stop(old)
	u.must(os.Remove(old.Data))
	return r
}

// check writes through every replica and Dial client, and has each read all that was ever written.
func (u *upgrade) check(state string) {
	t := u.t
	t.Helper()
	t.Log(state)
	u.checks++
	u.load.advance()
	var replicas []client
	for _, r := range u.running() {
		c := u.redis(r)
		redis, dial := storeEachKind(t, c, fmt.Sprintf("%d/%s/", u.checks, r.Name))
		replicas, u.forRedis, u.forDialer = append(replicas, c), append(u.forRedis, redis...), append(u.forDialer, dial...)
	}
	for i, c := range u.dialers {
		key, value := fmt.Sprintf("%d/dialer%d", u.checks, i), noise()
		c.ask(t, "write", key, hex.EncodeToString([]byte(value)))
		u.forRedis = append(u.forRedis, fact{[]string{"GET", key}, value})
		u.forDialer = append(u.forDialer, fact{[]string{"read", key}, hex.EncodeToString([]byte(value))})
	}
	// One request is sent to all replicas, and applies once.
	for _, c := range replicas {
		c.want(t, strconv.Itoa(u.checks), "RMW.ONCE", state, "INCR", "once")
	}
	for _, c := range replicas {
		u.forRedis.check(t, c)
		c.want(t, null, "RMW.LOCK", "renewed", "rival", "1000")
	}
	for _, c := range u.dialers {
		u.forDialer.check(t, c)
	}
	u.dialers[0].want(t, "", "held", "renewed")
}

func restoreBackup(t *testing.T, released, current version) {
	old := found(t, released)
	stored, _ := storeEachKind(t, old.redis(old.Replicas[0]), "")
	old.command(released, old.Replicas[0], "backup", old.path("backup"))
	// The old cluster goes on, and the new one's tokens must be above its last.
	lateToken := old.redis(old.Replicas[0]).ask(t, "RMW.LOCK", "late", "owner", "1000")
	old.must(old.Close())

	c := found(t, current)
	c.command(current, c.Replicas[0], "restore", old.path("backup"))
	for _, r := range c.Replicas {
		stored.check(t, c.redis(r))
	}
	passLockOn(t, c.redis(c.Replicas[1]), "")
	wantHigherToken(t, c.redis(c.Replicas[2]), "late", lateToken)
}
