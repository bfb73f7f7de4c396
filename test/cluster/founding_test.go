package cluster_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

func TestFoundersMeetInAnyOrder(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 3, 5, 7} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			cl := layOut(t, localcluster.Options{Replicas: size, Flags: patient})
			for started, i := range dice(t).Perm(size) {
				r := cl.Replicas[i]
				// Each knows only its neighbour, and that by name.
				r.Join = []string{strings.Replace(cl.Replicas[(i+1)%size].Gossip, "127.0.0.1", "localhost", 1)}
				if cl.launch(r); started < size-1 {
					want(t, cl.awaitStatus(r, "an answer", func(admin.Status) bool { return true }).Cluster, "")
				}
			}
			first := cl.awaitHealthy(cl.Replicas...)
			want(t, first.CanLose, size/2)
			for i, r := range cl.Replicas {
				want(t, cl.awaitHealthy(r).Cluster, first.Cluster)
				wantReply(t, cl.redis(r).Incr(t.Context(), "n"), int64(i+1))
			}
			for _, r := range cl.Replicas {
				if log := r.Log(); strings.Contains(log, "level=ERROR") {
					t.Errorf("%s logged an error", r.Name)
				}
			}
			for _, r := range cl.Replicas[:size/2] {
				r.Kill()
			}
			want(t, cl.cli(cl.Replicas[size-1], 0, "incr", "n"), fmt.Sprintln(size+1))
		})
	}
}

func TestJoiningAnotherClusterByMistakeChangesNeither(t *testing.T) {
	t.Parallel()
	ours, a, b, c := startThree(t, patient...)
	theirs, other, _, _ := startThree(t, patient...)
	ourKeys, theirKeys := contents{"owner": "us"}.write(t, ours.redis(a)), contents{"owner": "them"}.write(t, theirs.redis(other))
	ourID, theirID := ours.awaitHealthy(a).Cluster, theirs.awaitHealthy(other).Cluster

	ours.stop(c)
	c.Join = []string{other.Gossip, a.Gossip, b.Gossip}
	ours.start(c)
	ours.awaitAdvice(c, "cluster mismatch", ourID, theirID, "--join")
	theirs.awaitAdvice(other, "cluster mismatch", ourID, theirID, "--join")

	for cl, keys := range map[*cluster]contents{ours: ourKeys, theirs: theirKeys} {
		for _, r := range cl.Replicas {
			status := cl.awaitHealthy(r)
			want(t, status.Epoch, 1)
			want(t, len(status.Members), 3)
			keys.verify(t, cl.redis(r))
		}
	}
}
