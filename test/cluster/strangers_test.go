package cluster_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// replaceC does what the advice says, and shows that c then carries the data.
func replaceC(cl *cluster, keys contents) {
	t, a, b, c := cl.t, cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
	t.Helper()
	cl.awaitAdvice(a, "c is back", "does not vote", "rmwpaxos member replace c")
	wantText(t, cl.cli(a, 1, "status"), "degraded", "rmwpaxos member replace c")
	keys.verify(t, cl.redis(c))
	cl.cli(a, 0, "member", "replace", "c")
	cl.awaitHealthy(a, b, c)
	cl.awaitSlots(a, len(keys))
	a.Kill()
	keys.verify(t, cl.redis(c))
}

func TestAWipedDiskAndAStaleReplicaAreNoQuorum(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t)
	ctx := t.Context()
	cl.spread(a, contents{"k": "stale"})
	b.Kill()
	keys := contents{"k": "last", "new": "last"}.write(t, cl.redis(a))
	a.Kill()
	c.Kill()
	must(t, os.Remove(c.Data))
	cl.launch(b, c)

	for _, r := range []*replica{b, c} {
		status := cl.awaitAdvice(r, "c is back with a wiped", "once there is a quorum", "rmwpaxos member replace c")
		want(t, status.Health, admin.Unavailable)
		cl.awaitAdvice(r, "a does not answer; start it")
		want(t, len(keys.read(t, cl.redis(r))), len(keys))
		wantError(t, cl.redis(r).Set(ctx, "k", "refused", 0).Err(), "TRYAGAIN ")
	}
	wantText(t, cl.cli(b, 1, "member", "replace", "c"), "no quorum")

	cl.start(a)
	cl.awaitReady(b, c)
	replaceC(cl, keys)
}

func TestAFileRestoredFromAnOlderCopyDoesNotVote(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	keys := contents{"k": "stale"}.write(t, cl.redis(a))
	cl.stop(c)
	older := readFile(t, c.Data)
	cl.start(c)
	// The others learn from heartbeats how far c's file has come, as they do its use of slots.
	for i := range 4 {
		keys["k"], keys[fmt.Sprint(i)] = "last", "last"
		cl.spread(a, keys)
		cl.awaitSlots(b, len(keys))
	}
	cl.stop(c)
	writeFile(t, c.Data, older)
	cl.launch(c)

	cl.awaitAdvice(c, "older copy")
	cl.awaitAdvice(c, "rmwpaxos member replace c")
	replaceC(cl, keys)
}

func TestAVolatileFileDoesNotVoteAfterAReboot(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	keys := numbered("k", 20).write(t, cl.redis(a))
	c.Kill()
	// A reboot is emulated by changing the boot id in both copies of the header.
	file := []byte(readFile(t, c.Data))
	for _, header := range [][]byte{file[firstHeader:], file[secondHeader:]} {
		header[envelopeSize+32] ^= 0xff
		binary.LittleEndian.PutUint64(header[8:], xxh3.Hash(header[16:envelopeSize+binary.LittleEndian.Uint32(header[20:])]))
	}
	writeFile(t, c.Data, string(file))
	output, exit := run(t, "check", c.Data)
	want(t, exit, 1)
	wantText(t, output, "rebooted", "member replace")

	cl.launch(c)
	cl.awaitAdvice(c, "rebooted", "--durability volatile")
	replaceC(cl, keys)
}

func TestAFileOfAnotherClusterDoesNotVote(t *testing.T) {
	t.Parallel()
	theirs, _, _, foreign := startThree(t, patient...)
	contents{"owner": "them"}.write(t, theirs.redis(foreign))
	theirID := theirs.awaitHealthy(foreign).Cluster
	theirs.stop(theirs.Replicas...)

	cl, a, _, c := startThree(t)
	keys := contents{"owner": "us"}.write(t, cl.redis(a))
	cl.stop(c)
	writeFile(t, c.Data, readFile(t, foreign.Data))
	cl.launch(c)
	want(t, cl.awaitAdvice(c, "cluster mismatch", theirID, "--data").Health, admin.Unavailable)
	cl.awaitAdvice(a, "cluster mismatch", theirID, "--data")
	cl.awaitStatus(a, "c to stop voting", func(s admin.Status) bool { return !member(s, "c").Voting })
	wantError(t, cl.redis(c).Get(t.Context(), "owner").Err(), "TRYAGAIN ")
	keys.verify(t, cl.redis(a))

	cl.stop(c)
	must(t, os.Remove(c.Data))
	cl.start(c)
	replaceC(cl, keys)
}

func TestASecondCopyOfALiveMemberDoesNotVote(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	id := cl.awaitHealthy(c).Self().ID
	// The copy is as new as it can be, as that of a cloned virtual machine is.
	cl.spread(a, numbered("k", 20))
	twin, err := cl.Add("twin", "--name", "c")
	must(t, err)
	writeFile(t, twin.Data, readFile(t, c.Data))
	cl.launch(twin)

	want(t, cl.awaitAdvice(twin, "this replica", "copy").Self().Voting, false)
	// Once the original has written more, the second copy is an older one too.
	l := startLoad(t, viaRedis{cl.redis(a)}, viaRedis{cl.redis(c)}, viaDial{cl.dial(b)})
	b.Kill()
	l.finish(cl.redis(c))
	want(t, cl.awaitAdvice(twin, "stop").Self().Voting, false)
	original := cl.awaitStatus(c, "a quorum", func(s admin.Status) bool { return s.Quorum }).Self()
	want(t, original.ID, id)
	want(t, original.Voting, true)
}
