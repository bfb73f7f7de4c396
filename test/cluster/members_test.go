package cluster_test

import (
	"fmt"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

func TestThreeToFiveToThreeVotersEndsWithNoneOfTheFirst(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	keys := numbered("k", 500).write(t, cl.redis(a))
	// This client has only ever been told of a.
	dialled := viaDial{cl.dial(a)}
	d, e, f := cl.join("d"), cl.join("e"), cl.join("f")
	l := startLoad(t, dialled, viaRedis{cl.redis(d)}, viaRedis{cl.redis(e)}, viaRedis{cl.redis(f)})

	wantText(t, cl.cli(a, 0, "member", "add", "d"), "complete", "a, b, c, d")
	wantText(t, cl.cli(e, 0, "member", "add", "e"), "a, b, c, d, e")
	want(t, cl.awaitHealthy(b).CanLose, 2)
	l.advance()
	wantText(t, cl.cli(a, 0, "member", "remove", "a"), ": b, c, d, e")
	a.Kill()
	wantText(t, cl.cli(d, 0, "member", "replace", "b", "f"), ": c, d, e, f")
	b.Kill()
	l.advance()
	c.Kill()
	wantText(t, cl.cli(f, 0, "member", "remove", "c"), ": d, e, f")

	want(t, voters(cl.awaitHealthy(d, e, f)), "d e f")
	l.finish(cl.redis(f))
	d.Kill()
	keys.verify(t, cl.redis(e))
	l.verify(cl.redis(e))
}

func TestAChangeOutlivesTheReplicaThatDrivesIt(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, append([]string{"--registers", "32Ki"}, patient...)...)
	keys := numbered("k", 20_000).write(t, cl.redis(b))
	d := cl.join("d")
	l := startLoad(t, viaRedis{cl.redis(b)}, viaDial{cl.dial(b)})

	var output string
	exit := make(chan int, 1)
	go func() {
		text, status := run(t, "member", "replace", "c", "d", "--addr", a.Addr)
		output = text
		exit <- status
	}()
	cl.awaitStatus(d, "the change to begin", func(s admin.Status) bool { return s.Change != nil })
	a.Kill()
	want(t, <-exit, 1)
	wantText(t, output, "finish it by themselves")

	cl.awaitStatus(b, "the change to end", func(s admin.Status) bool { return s.Change == nil && voters(s) == "a b d" })
	c.Kill()
	l.finish(cl.redis(d))
	// a has missed the end of the change, and is the only company that d has.
	cl.start(a)
	b.Kill()
	keys.verify(t, cl.redis(d))
}

func TestAChangeThatWouldHarmIsRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t)
	keys := cl.spread(a, numbered("k", 20))
	cl.join("small", "--registers", "8")
	cl.join("d")

	wantText(t, cl.cli(a, 1, "member", "add", "nobody"), "no running replica is named", "--join")
	wantText(t, cl.cli(a, 1, "member", "remove", "nobody"), "the voters are a, b, c")
	wantText(t, cl.cli(a, 1, "member", "add", "b"), "b is a voter already")
	wantText(t, cl.cli(a, 1, "member", "add", "small"), "room for 8 keys", "--registers")

	c.Kill()
	cl.awaitStatus(a, "c to be down", func(s admin.Status) bool { return !member(s, "c").Alive })
	wantText(t, cl.cli(a, 1, "member", "remove", "b"), "no live quorum", `"c"`)
	b.Kill()
	cl.awaitStatus(a, "b to be down", func(s admin.Status) bool { return !member(s, "b").Alive })
	wantText(t, cl.cli(a, 1, "member", "replace", "c", "d"), "no quorum")

	cl.start(b, c)
	status := cl.awaitHealthy(a)
	want(t, status.Epoch, 1)
	keys.verify(t, cl.redis(c))
}

func TestAMemberWithoutAVoteServesClients(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	d := cl.join("d")
	cl.awaitAdvice(a, "d serves clients without a vote", "rmwpaxos member add d")
	l := startLoad(t, viaRedis{cl.redis(d)}, viaDial{cl.dial(d)}, viaRedis{cl.redis(c)})
	cl.cli(d, 0, "member", "remove", "c")
	l.finish(cl.redis(c))
	status := cl.awaitHealthy(d)
	want(t, voters(status), "a b")
	want(t, status.Self().SlotsUsed, 0)
}

func TestAVoterThatReturnsDoesNotBringBackWhatWasDeletedMeanwhile(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	client := cl.redis(a)
	kept, deleted := cl.spread(a, numbered("k", 40)), numbered("k", 20)
	cl.cli(a, 0, "member", "remove", "c")
	for key := range deleted {
		wantReply(t, client.Del(t.Context(), key), 1)
		delete(kept, key)
	}
	cl.awaitSlots(a, len(kept))

	cl.cli(a, 0, "member", "add", "c")
	cl.cli(a, 0, "member", "remove", "a")
	cl.cli(a, 0, "member", "remove", "b")
	wantText(t, cl.cli(a, 1, "member", "remove", "c"), "0 voters")
	a.Kill()
	b.Kill()
	kept.verify(t, cl.redis(c))
	wantReply(t, cl.redis(c).DBSize(t.Context()), int64(len(kept)))
}

func TestChangesAskedForAtOnceAllHappen(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	cl.join("d")
	cl.join("e")
	l := startLoad(t, viaRedis{cl.redis(c)})
	results := make(chan string)
	for name, driver := range map[string]*replica{"d": a, "e": b} {
		go func() {
			output, exit := run(t, "member", "add", name, "--addr", driver.Addr)
			results <- fmt.Sprint("exit ", exit, ": ", output)
		}()
	}
	for _, result := range []string{<-results, <-results} {
		wantText(t, result, "exit 0")
	}
	cl.awaitStatus(c, "five voters", func(s admin.Status) bool { return s.Health == admin.Healthy && voters(s) == "a b c d e" })
	l.finish(cl.redis(a))
}
