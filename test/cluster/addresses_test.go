package cluster_test

import (
	"os"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

// joinOnly pins --join, which otherwise names every replica.
func joinOnly(replicas []*replica, seeds ...*replica) {
	for _, r := range replicas {
		r.Join = []string{}
		for _, seed := range seeds {
			r.Join = append(r.Join, seed.Gossip)
		}
	}
}

// withADeadMember is a cluster that keeps calling the address of its dead member.
func withADeadMember(t *testing.T) (cl *cluster, live, dead *replica, id string) {
	cl, live, _, dead = startThree(t, patient...)
	contents{"owner": "old"}.write(t, cl.redis(live))
	id = cl.awaitHealthy(live).Cluster
	dead.Kill()
	return cl, live, dead, id
}

// awaitCall waits until an empty replica says that it ignores a cluster.
func (c *cluster) awaitCall(r *replica, id string) {
	c.t.Helper()
	status := c.awaitStatus(r, "a call", func(s admin.Status) bool {
		return s.Cluster != "" || slices.ContainsFunc(s.Advice, func(text string) bool { return hasAll(text, []string{id, "--join does not lead to it"}) })
	})
	if status.Cluster != "" {
		c.t.Fatalf("%s has joined cluster %s", r.Name, status.Cluster)
	}
}

func TestFoundersOnADeadMembersAddressFoundTheirOwnCluster(t *testing.T) {
	t.Parallel()
	old, live, dead, oldID := withADeadMember(t)
	fresh := layOut(t, localcluster.Options{Flags: patient})
	a, b, c := fresh.Replicas[0], fresh.Replicas[1], fresh.Replicas[2]
	// Every --join names this address, a's own too.
	a.Gossip = dead.Gossip
	fresh.launch(a)
	fresh.awaitCall(a, oldID)
	fresh.launch(b)
	fresh.awaitAdvice(b, "2 of 3 founders")
	fresh.launch(c)

	for _, r := range fresh.Replicas {
		if status := fresh.awaitHealthy(r); status.Cluster == oldID || len(status.Members) != 3 {
			t.Fatalf("%s is in %+v", r.Name, status)
		}
	}
	ours := contents{"owner": "new"}.write(t, fresh.redis(b))

	// The two clusters now meet on that address for as long as they run.
	old.awaitAdvice(live, "cluster mismatch")
	fresh.awaitAdvice(a, "cluster mismatch")
	want(t, len(old.awaitStatus(live, "a quorum", func(s admin.Status) bool { return s.Quorum }).Members), 3)
	contents{"owner": "old"}.verify(t, old.redis(live))
	ours.verify(t, fresh.redis(a))
}

func TestAJoinerOnADeadMembersAddressWaitsForItsOwnCluster(t *testing.T) {
	t.Parallel()
	_, _, dead, oldID := withADeadMember(t)
	fresh := layOut(t, localcluster.Options{Replicas: 1, Flags: patient})
	founder := fresh.Replicas[0]
	joiner, err := fresh.Add("joiner")
	must(t, err)
	joiner.Gossip = dead.Gossip
	joinOnly(fresh.Replicas, founder)
	fresh.launch(joiner)
	fresh.awaitCall(joiner, oldID)

	fresh.start(founder)
	fresh.awaitReady(joiner)
	want(t, fresh.awaitHealthy(joiner).Cluster, fresh.awaitHealthy(founder).Cluster)
}

func TestAWipedFounderFindsItsClusterOnlyThroughItsJoin(t *testing.T) {
	t.Parallel()
	cl, a, c, id := withADeadMember(t)
	must(t, os.Remove(c.Data))
	joinOnly([]*replica{c}, c)
	cl.launch(c)
	cl.awaitCall(c, id)

	cl.stop(c)
	joinOnly([]*replica{c}, c, a)
	cl.launch(c)
	want(t, cl.awaitAdvice(c, "rmwpaxos member replace c").Cluster, id)
}

// replaceFounder gives the founder's vote to a new replica whose --join names only the founders.
func (c *cluster) replaceFounder(founder *replica, name string, founders []*replica) *replica {
	c.t.Helper()
	r, err := c.Add(name)
	must(c.t, err)
	joinOnly([]*replica{r}, founders...)
	c.start(r)
	c.awaitStatus(founder, name+" to be up", func(s admin.Status) bool { return member(s, name).Alive })
	c.cli(founder, 0, "member", "replace", founder.Name, name)
	for _, other := range c.Replicas {
		if other.Running() {
			c.awaitStatus(other, "the new voters", func(s admin.Status) bool {
				return s.Change == nil && member(s, name).Voting && !member(s, founder.Name).Voter
			})
		}
	}
	c.stop(founder)
	return r
}

func TestReplicasFindEachOtherOnceAllThatJoinNamesAreGone(t *testing.T) {
	t.Parallel()
	cl, a, _, _ := startThree(t, patient...)
	keys := numbered("k", 20).write(t, cl.redis(a))
	founders := slices.Clone(cl.Replicas)
	var heirs []*replica
	for _, founder := range founders {
		heirs = append(heirs, cl.replaceFounder(founder, founder.Name+"2", founders))
	}
	restartAll := func(between func()) {
		for _, r := range heirs {
			r.Kill()
		}
		between()
		cl.start(heirs...)
		cl.awaitHealthy(heirs...)
		keys.verify(t, cl.redis(heirs[0]))
	}
	restartAll(func() {})
	// One that stays is enough, and the new addresses are remembered in turn.
	restartAll(func() { must(t, heirs[0].Move()); must(t, heirs[1].Move()) })
	restartAll(func() { must(t, heirs[2].Move()) })
}

func TestReplicasThatWereDownThroughEveryReplacementAreFound(t *testing.T) {
	t.Parallel()
	cl, a, b, voter := startThree(t, patient...)
	keys := numbered("k", 20).write(t, cl.redis(a))
	founders := slices.Clone(cl.Replicas)
	nonVoter := cl.join("n")
	joinOnly(cl.Replicas, founders...)
	// Once they are known to be gone, gossip tells nobody of them.
	cl.stop(voter, nonVoter)
	heirs := []*replica{cl.replaceFounder(a, "a2", founders), cl.replaceFounder(b, "b2", founders)}
	for _, r := range heirs {
		r.Kill()
	}

	cl.start(heirs...)
	cl.start(voter, nonVoter)
	want(t, voters(cl.awaitHealthy(voter, nonVoter)), "a2 b2 c")
	keys.verify(t, cl.redis(nonVoter))
}

func TestARememberedAddressDoesNotLeadIntoAnotherCluster(t *testing.T) {
	t.Parallel()
	old, live, dead, oldID := withADeadMember(t)
	old.stop(old.Replicas...)
	other := layOut(t, localcluster.Options{Replicas: 1, Flags: patient})
	heir := other.Replicas[0]
	heir.Gossip = dead.Gossip
	other.start(heir)
	theirs := contents{"owner": "other"}.write(t, other.redis(heir))

	joinOnly(old.Replicas)
	old.launch(live)
	status := old.awaitAdvice(live, "cluster mismatch", heir.Gossip)
	want(t, status.Cluster, oldID)
	want(t, status.Quorum, false)
	old.start(old.Replicas[1])
	old.awaitReady(live)
	contents{"owner": "old"}.verify(t, old.redis(live))
	theirs.verify(t, other.redis(heir))
}
