package cluster_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

func remedies(s admin.Status) string {
	var all []string
	for _, r := range s.Healing.Recent {
		all = append(all, r.Action+" "+r.Member)
	}
	return strings.Join(all, ", ")
}

func (c *cluster) awaitRemedies(r *replica, expected string) admin.Status {
	c.t.Helper()
	return c.awaitStatus(r, expected, func(s admin.Status) bool { return remedies(s) == expected && s.Change == nil })
}

// lockAndUnlock takes and releases a lock on each of so many keys, and returns how many were refused.
func lockAndUnlock(t *testing.T, locks int64, clients ...*redis.Client) int64 {
	const lockers, pipeline = 8, 10
	var next, refused atomic.Int64
	var locking sync.WaitGroup
	for i := range lockers {
		locking.Go(func() {
			for end := next.Add(pipeline); end <= locks; end = next.Add(pipeline) {
				take, release := clients[i%len(clients)].Pipeline(), clients[i%len(clients)].Pipeline()
				for n := end - pipeline; n < end; n++ {
					take.SetNX(t.Context(), fmt.Sprint("lock", n), "mine", time.Hour)
				}
				results, _ := take.Exec(t.Context()) // Each has its own error.
				for _, result := range results {
					if result.Err() != nil {
						refused.Add(1)
					}
					release.Del(t.Context(), result.Args()[1].(string))
				}
				_, _ = release.Exec(t.Context()) // A lock that stays shows in the end.
			}
		})
	}
	locking.Wait()
	return refused.Load()
}

func TestLocksPassThroughASmallStoreWhileAVoterIsDead(t *testing.T) {
	t.Parallel()
	const locks = 100_000
	cl, a, b, c := startThree(t, "--registers", "2048")
	ctx, client := t.Context(), cl.redis(a)
	kept := cl.spread(a, numbered("k", 200))
	c.Kill()
	for key := range numbered("k", 100) {
		wantReply(t, client.Del(ctx, key), 1)
		delete(kept, key)
	}
	refused := lockAndUnlock(t, locks, client, cl.redis(b))
	if t.Logf("%d of %d locks were refused", refused, locks); 100*refused >= locks {
		t.Fatal("that is 1% or more")
	}
	status := cl.awaitAdvice(b, "c does not answer", "excused", "by itself")
	want(t, status.Health, admin.Degraded)
	want(t, voters(status), "a b")
	wantText(t, cl.cli(a, 1, "status"), "1 more excused", "c was excused from voting, because deleted keys")
	wantText(t, cl.cli(a, 1, "safe-to-stop"), "c is excused")
	want(t, cl.metric(a, "rmwpaxos_voters_excused"), 1)
	cl.awaitSlots(a, len(kept))

	// Only the data files remember that c has a seat.
	a.Kill()
	b.Kill()
	cl.start(a, b, c)
	cl.awaitRemedies(c, "excused c, readmitted c")
	want(t, voters(cl.awaitHealthy(a, b, c)), "a b c")
	want(t, cl.metric(b, "rmwpaxos_remedies_total"), 2)
	a.Kill()
	kept.verify(t, cl.redis(c))
	wantReply(t, cl.redis(c).DBSize(ctx), int64(len(kept)))
}

func TestAnExcusedVoterCanBeRemovedOrReplaced(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, withRegisters(64)...)
	c.Kill()
	lockAndUnlock(t, 200, cl.redis(a))
	cl.awaitRemedies(b, "excused c")
	must(t, os.Remove(c.Data))
	cl.start(c)
	cl.awaitAdvice(b, "c is back with a wiped")
	cl.cli(b, 0, "member", "replace", "c")
	want(t, voters(cl.awaitHealthy(a, b, c)), "a b c")

	b.Kill()
	lockAndUnlock(t, 200, cl.redis(a))
	cl.awaitRemedies(a, "excused c, excused b")
	cl.cli(a, 0, "member", "remove", "b")
	want(t, member(cl.awaitHealthy(a, c), "b").Excused, false)
}

func TestEveryFoundersFileIsLostInTurnUnattended(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, append([]string{"--auto-replace", "1m"}, patient...)...)
	founders := cl.awaitHealthy(a, b, c).Members
	load := startLoad(t, viaDial{cl.dial(a)}, viaDial{cl.dial(b)})
	for _, r := range cl.Replicas {
		load.advance()
		r.Kill()
		must(t, os.Remove(r.Data))
		cl.start(r)
		cl.awaitStatus(r, "its own place", func(s admin.Status) bool { return s.Self().Voting && s.Change == nil })
		cl.awaitHealthy(a, b, c)
	}
	load.finish(cl.redis(c))
	for _, m := range cl.awaitRemedies(a, "reseated a, reseated b, reseated c").Members {
		if slices.ContainsFunc(founders, func(founder admin.Member) bool { return founder.ID == m.ID }) {
			t.Fatalf("%s still has its first identity", m.Name)
		}
	}
}

func TestASpareReplacesADeadVoter(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, append([]string{"--auto-replace", "1s"}, patient...)...)
	keys := numbered("k", 100).write(t, cl.redis(a))
	d := cl.join("d")
	c.Kill()
	cl.awaitRemedies(a, "replaced c")
	want(t, voters(cl.awaitHealthy(a, b, d)), "a b d")
	wantText(t, cl.cli(b, 0, "status"), "c was replaced by the spare d, because it had not voted for")
	a.Kill()
	keys.verify(t, cl.redis(d))

	output, exit := run(t, "serve", "--data", c.Data, "--auto-replace", "10ms")
	want(t, exit, 2)
	wantText(t, output, "--auto-replace 10ms is too short")
}
