//go:build integration

package upgrade_test

import (
	"encoding/hex"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

func (c client) wantRefusal(t *testing.T, cause string, words ...string) {
	t.Helper()
	eventually(t, func() error {
		_, err := c.do(words...)
		if err == nil {
			t.Fatalf("%s: %q succeeded", c.name, words)
		}
		if strings.Contains(err.Error(), cause) {
			return nil
		}
		return err
	})
}

// storeLaterKinds writes lists and a sorted set through a current replica, and has a released replica
// and the released Dial client do all that they can with them. It returns what current replicas must find.
func (u *upgrade) storeLaterKinds(current, released *localcluster.Replica) facts {
	t := u.t
	writer, old, oldDialer := u.redis(current), u.redis(released), u.dialers[0]
	long, deadline := strings.Repeat("compressed", 500), strconv.FormatInt(time.Now().Add(time.Hour).UnixMilli(), 10)
	for _, key := range []string{"kinds/list", "kinds/deleted", "kinds/replaced"} {
		writer.want(t, "2", "RMW.ONCE", "id", "RPUSH", key, "a", long)
	}
	writer.ask(t, "ZADD", "kinds/zset", "2", "b", "1.5", "a")

	for _, key := range []string{"kinds/list", "kinds/zset"} {
		old.want(t, key, "KEYS", key)
		old.want(t, "1", "PEXPIREAT", key, deadline)
		old.wantRefusal(t, "malformed", "HGETALL", key)
		old.wantRefusal(t, "malformed", "HSET", key, "a", "b")
		old.wantRefusal(t, "WRONGTYPE", "APPEND", key, "a")
		oldDialer.wantRefusal(t, "wrong type", "read", key)
		oldDialer.wantRefusal(t, "wrong type", "INCR", key)
	}
	old.ask(t, "DEL", "kinds/deleted")
	oldDialer.ask(t, "write", "kinds/replaced", hex.EncodeToString([]byte("text")))
	return facts{
		{[]string{"LRANGE", "kinds/list", "0", "-1"}, "a " + long},
		{[]string{"PEXPIRETIME", "kinds/list"}, deadline},
		{[]string{"ZRANGE", "kinds/zset", "0", "-1", "WITHSCORES"}, "a 1.5 b 2"},
		{[]string{"TYPE", "kinds/deleted"}, "none"},
		{[]string{"GET", "kinds/replaced"}, "text"},
	}
}

// restoreWithTheRelease has the release's command line carry the cluster's keys into a current one.
func (u *upgrade) restoreWithTheRelease(from *localcluster.Replica, released, current version, stored facts) {
	u.command(released, from, "backup", u.path("backup"))
	c := found(u.t, current)
	c.command(released, c.Replicas[0], "restore", u.path("backup"))
	stored.check(u.t, c.redis(c.Replicas[1]))
	c.must(c.Close())
}
