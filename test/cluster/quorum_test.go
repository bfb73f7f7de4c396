package cluster_test

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

func startRelayed(t *testing.T, flags ...string) (cl *cluster, n *network, a, b, c *replica) {
	cl = layOut(t, localcluster.Options{Flags: flags, HTTP: true})
	n = cl.relay()
	cl.start(cl.Replicas...)
	return cl, n, cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
}

// readAgain reads until there is an answer.
func readAgain(t *testing.T, client *redis.Client, key string) (value string) {
	t.Helper()
	eventually(t, "a read of "+key, func() bool {
		var err error
		value, err = client.Get(t.Context(), key).Result()
		return err == nil || errors.Is(err, redis.Nil)
	})
	return value
}

func TestWithoutAQuorumTheErrorSaysWhetherTheWriteMayApply(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t)
	ctx, client := t.Context(), cl.redis(a)
	db, err := rmwpaxos.Dial(ctx, a.Addr, rmwpaxos.DialConfig{})
	must(t, err)
	defer func() { must(t, db.Close()) }()
	// With its default settings go-redis repeats a command after TRYAGAIN, and after its own timeout.
	repeating := redis.NewClient(&redis.Options{Addr: a.Addr})
	defer func() { must(t, repeating.Close()) }()
	wantReply(t, repeating.Incr(ctx, "warm"), 1)
	must(t, db.Write(ctx, "dialled warm", []byte("old")))

	pause(t, b.Pid())
	pause(t, c.Pid())
	// A fast write votes at once, and any other has to prepare first.
	dialled := make(chan [2]error)
	go func() {
		dialled <- [2]error{db.Write(ctx, "dialled warm", []byte("new")), db.Write(ctx, "dialled cold", []byte("new"))}
	}()
	wantError(t, repeating.Incr(ctx, "warm").Err(), "UNCERTAIN ")
	wantError(t, client.Incr(ctx, "cold").Err(), "TRYAGAIN ", "quorum")
	wantError(t, repeating.Incr(ctx, "cold").Err(), "TRYAGAIN ")
	wantText(t, cl.cli(a, 1, "incr", "cold"), "quorum")
	errs := <-dialled
	if !errors.Is(errs[0], rmwpaxos.ErrUncertain) || !errors.Is(errs[1], rmwpaxos.ErrUnavailable) {
		t.Fatalf("Dial got %v, want uncertain and then unavailable", errs)
	}
	wantText(t, cl.cli(a, 1, "status"), "unavailable", "b does not answer", "c does not answer")
	probe, err := http.Get("http://" + a.HTTP + "/readyz")
	must(t, err)
	must(t, probe.Body.Close())
	want(t, probe.StatusCode, http.StatusServiceUnavailable)

	must(t, errors.Join(b.Signal(syscall.SIGCONT), c.Signal(syscall.SIGCONT)))
	cl.awaitHealthy(a, b, c)
	for _, r := range cl.Replicas {
		client := cl.redis(r)
		want(t, readAgain(t, client, "cold")+readAgain(t, client, "dialled cold"), "")
		if warm := readAgain(t, client, "warm"); warm != "1" && warm != "2" {
			t.Fatalf("one uncertain increment made 1 into %s", warm)
		}
	}
}

func TestAReplicaCutOffAfterItsVoteNeverSaysTryAgain(t *testing.T) {
	t.Parallel()
	cl, n, a, b, c := startRelayed(t)
	ctx, client := t.Context(), cl.redis(a)

	// The vote is the first message with the value in it. It arrives, and then nothing does.
	var cut atomic.Bool
	n.drop(func(d datagram) bool {
		return cut.Load() || bytes.Contains(d.bytes, []byte("voted on")) && cut.Swap(true)
	})
	wantError(t, client.Append(ctx, "k", "voted on").Err(), "UNCERTAIN ")
	wantError(t, client.Append(ctx, "k", " and refused").Err(), "TRYAGAIN ")
	n.heal()
	for _, r := range []*replica{a, b, c} {
		want(t, readAgain(t, cl.redis(r), "k"), "voted on")
	}
}

func TestASwapThatTimedOutTakesEffectAtMostOnceAndThenStays(t *testing.T) {
	t.Parallel()
	cl, n, a, b, c := startRelayed(t)
	ctx := t.Context()
	must(t, cl.redis(a).Set(ctx, "k", "old", 0).Err())

	// Only a itself votes for the swap.
	n.drop(func(d datagram) bool { return bytes.Contains(d.bytes, []byte("swapped")) })
	wantError(t, cl.redis(a).Do(ctx, "SET", "k", "swapped", "IFEQ", "old").Err(), "UNCERTAIN ")
	history := []string{readAgain(t, cl.redis(b), "k")}
	want(t, history[0], "old")
	n.heal()

	for _, turn := range [][3]*replica{{c, a, b}, {a, b, c}, {b, c, a}} {
		turn[0].Kill()
		history = append(history, readAgain(t, cl.redis(turn[1]), "k"), readAgain(t, cl.redis(turn[2]), "k"))
		cl.start(turn[0])
	}
	rest := strings.Join(history, " ") + " "
	if strings.Contains(rest, "swapped old") || strings.Count(rest, "old ")+strings.Count(rest, "swapped ") != len(history) {
		t.Fatalf("the reads gave %q", history)
	}
}

func TestOneDenialAndTwoVotesApplyOnce(t *testing.T) {
	t.Parallel()
	cl, n, a, _, c := startRelayed(t)
	ctx, client := t.Context(), cl.redis(a)
	wantReply(t, client.Incr(ctx, "contested"), 1)

	// c promises itself a higher round, and nobody hears of it.
	n.drop(func(d datagram) bool { return d.to != c && bytes.Contains(d.bytes, []byte("contested")) })
	wantError(t, cl.redis(c).Incr(ctx, "contested").Err(), "TRYAGAIN ")

	// b's vote is held back until c has answered a's proposal.
	var proposed, denied atomic.Bool
	n.drop(func(d datagram) bool {
		if d.to == c && !d.reply && bytes.Contains(d.bytes, []byte("contested")) {
			proposed.Store(true)
		} else if d.to == c && d.reply && proposed.Load() {
			denied.Store(true)
		}
		return d.to != c && d.reply && !denied.Load()
	})
	wantReply(t, client.Incr(ctx, "contested"), 2)
	n.heal()
	wantReply(t, cl.redis(c).Incr(ctx, "contested"), 3)
}

func TestMembersRejoinAfterGossipHasGivenThemUp(t *testing.T) {
	t.Parallel()
	cl, n, a, _, c := startRelayed(t)
	keys := numbered("k", 20).write(t, cl.redis(a))
	n.gossipCut.Store(true)
	n.drop(func(datagram) bool { return true })
	eventually(t, "a to give another up", func() bool { return strings.Contains(a.Log(), "peer gone") })
	cl.awaitStatus(a, "the quorum to go", func(s admin.Status) bool { return !s.Quorum })

	n.heal()
	cl.awaitHealthy(cl.Replicas...)
	keys.verify(t, cl.redis(c))
	eventually(t, "a to find both again", func() bool {
		log := a.Log()
		return strings.Count(log, "peer found")-strings.Count(log, "peer gone") == 2
	})
}
