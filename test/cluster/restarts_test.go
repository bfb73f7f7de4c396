package cluster_test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

func TestClientsOfTheOthersNeverNoticeOneReplica(t *testing.T) {
	t.Parallel()
	restartAfter := func(signal syscall.Signal) func(*cluster, *replica, *load) {
		return func(cl *cluster, r *replica, l *load) {
			must(cl.t, r.Signal(signal))
			if err := r.Wait(); signal == syscall.SIGTERM {
				must(cl.t, err)
			}
			l.advance()
			cl.start(r)
		}
	}
	for name, upset := range map[string]func(*cluster, *replica, *load){
		"killed":          restartAfter(syscall.SIGKILL),
		"rolling restart": restartAfter(syscall.SIGTERM),
		"paused": func(cl *cluster, r *replica, l *load) {
			pause(cl.t, r.Pid())
			l.advance()
			l.advance()
			must(cl.t, r.Signal(syscall.SIGCONT))
		},
	} {
		t.Run(name, func(t *testing.T) {
			cl, a, _, _ := startThree(t, patient...)
			throughout := startLoad(t, viaDial{cl.dial(a)})
			for i, r := range cl.Replicas {
				l := startLoad(t, viaRedis{cl.redis(cl.Replicas[(i+1)%3])}, viaRedis{cl.redis(cl.Replicas[(i+2)%3])})
				upset(cl, r, l)
				cl.awaitHealthy(r)
				l.finish(cl.redis(r))
			}
			throughout.finish(cl.redis(a))
		})
	}
}

// tally counts up a key of its own until the first error.
type tally struct {
	key          string
	acknowledged atomic.Int64
	err          error
}

func startTallies(t *testing.T, cl *cluster, prefix string, through ...*replica) (tallies []*tally, wait func()) {
	var counting sync.WaitGroup
	for i := range 12 {
		c, client := &tally{key: fmt.Sprint(prefix, i)}, cl.redis(through[i%len(through)])
		tallies = append(tallies, c)
		counting.Go(func() {
			for c.err == nil {
				var count int64
				if count, c.err = client.Incr(t.Context(), c.key).Result(); c.err == nil {
					c.acknowledged.Store(count)
				}
			}
		})
	}
	eventually(t, "writes", func() bool {
		return !slices.ContainsFunc(tallies, func(c *tally) bool { return c.acknowledged.Load() < 10 })
	})
	return tallies, counting.Wait
}

func TestKillingEveryReplicaLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			cl := layOut(t, localcluster.Options{Replicas: size, Flags: append([]string{"--durability", "page", "--registers", "64"}, patient...)})
			cl.start(cl.Replicas...)
			for round := range 3 {
				tallies, wait := startTallies(t, cl, fmt.Sprint("round", round, ":"), cl.Replicas...)
				for _, r := range cl.Replicas {
					must(t, r.Signal(syscall.SIGKILL))
				}
				for _, r := range cl.Replicas {
					r.Kill()
				}
				wait()

				// The reads start before the replicas do.
				var reading sync.WaitGroup
				for i, c := range tallies {
					client := cl.redis(cl.Replicas[(i+1)%size])
					reading.Go(func() {
						var count int64
						var err error
						within(func() bool {
							count, err = client.Get(t.Context(), c.key).Int64()
							return err == nil || errors.Is(err, redis.Nil)
						})
						if least := c.acknowledged.Load(); count != least && count != least+1 {
							t.Errorf("%s is %d (%v) after %d was acknowledged", c.key, count, err, least)
						}
					})
				}
				cl.start(cl.Replicas...)
				reading.Wait()
			}
		})
	}
}

func TestAStoppingReplicaAnswersEveryWriteThatItApplies(t *testing.T) {
	t.Parallel()
	cl, a, b, _ := startThree(t, patient...)
	tallies, wait := startTallies(t, cl, "n", a)
	cl.stop(a)
	wait()
	throughB := cl.redis(b)
	for _, c := range tallies {
		wantReply(t, throughB.Get(t.Context(), c.key), fmt.Sprint(c.acknowledged.Load()))
	}
	eventually(t, "b to hear that a has left", func() bool { return hasAll(b.Log(), []string{`"peer gone" name=a`}) })
}

func TestAKeyDeletedWithoutOneReplicaStaysDeleted(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	ctx := t.Context()
	cl.spread(a, contents{"k": "v"})
	c.Kill()
	wantReply(t, cl.redis(a).Del(ctx, "k"), 1)
	cl.start(c)
	a.Kill()
	for _, r := range []*replica{c, b} {
		wantReply(t, cl.redis(r).Exists(ctx, "k"), 0)
	}
	cl.start(a)
	cl.awaitSlots(a, 0)
	wantReply(t, cl.redis(c).Exists(ctx, "k"), 0)
}

func TestAllMembersReturnOnOtherAddressesAtOnce(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	keys := numbered("k", 50).write(t, cl.redis(a))
	before := cl.awaitHealthy(a)
	for _, r := range cl.Replicas {
		r.Kill()
		must(t, r.Move())
	}
	// One even takes the addresses that another had.
	old := member(before, "b")
	a.Addr, a.Gossip = old.Addr.String(), old.Gossip.String()
	cl.start(cl.Replicas...)

	after := cl.awaitHealthy(cl.Replicas...)
	want(t, after.Cluster, before.Cluster)
	want(t, after.Epoch, before.Epoch)
	keys.verify(t, cl.redis(c))
	startLoad(t, viaDial{cl.dial(c)}, viaRedis{cl.redis(a)}).finish(cl.redis(c))
}

func TestAMemberThatMovesUnderLoadIsFoundAgain(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	clients := []store{viaDial{cl.dial(c)}, viaRedis{cl.redis(a)}}
	l := startLoad(t, clients...)
	c.Kill()
	must(t, c.Move())
	cl.start(c)
	cl.awaitStatus(a, "c's new address", func(s admin.Status) bool { return member(s, "c").Addr.String() == c.Addr && member(s, "c").Voting })
	l.finish(cl.redis(c))
	// Until Dial has found c again it has no quorum without b, so no write may be in flight here.
	b.Kill()
	startLoad(t, clients...).finish(cl.redis(c))
}
