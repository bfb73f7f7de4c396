package membership

import (
	"fmt"
	"slices"
	"testing"
)

func (n *testNode) ignores(t *testing.T, caller *testNode) {
	t.Helper()
	n.await(t, "a call that it ignores", func(v View) bool {
		if slices.ContainsFunc(v.Peers, func(p Peer) bool { return p.Cluster == caller.peer.Cluster }) {
			t.Fatalf("%s let in cluster %s", n.peer.Name, caller.peer.Cluster)
		}
		return v.Tried && len(v.Uninvited) == 1 && v.Uninvited[0].Cluster == caller.peer.Cluster
	})
}

func TestAnEmptyReplicaNeitherFollowsNorPassesOnACaller(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 0)
	if err := a.Start(a.peer, []string{fmt.Sprint("localhost:", a.Port())}, nil); err != nil {
		t.Fatal(err)
	}
	x := listen(t, anyPort, "x", 8).start(t, nil, a)
	a.ignores(t, x)
	b := listen(t, anyPort, "b", 0).start(t, nil, a)
	b.await(t, "a's answer", func(v View) bool { return v.Tried })
	b.sees(t, a)
	a.ignores(t, x)
}

func TestOnlyAJoinAddressInvites(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 0).start(t, nil)
	b := listen(t, anyPort, "b", 0).start(t, nil, a)
	a.sees(t, b)
	_ = b.close()
	// a keeps calling the address, where another cluster now answers.
	x := listen(t, b.peer.Gossip, "x", 8).start(t, nil)
	a.ignores(t, x)
	a.reach(x.peer.Gossip.String(), a.peer.Gossip, false)
	a.ignores(t, x)
	a.reach(x.peer.Gossip.String(), a.peer.Gossip, true)
	a.sees(t, x)
}

func TestAFounderWithoutJoinHearsOfTheClusterThatItPledged(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 0)
	a.peer.Pledge = 7
	b := listen(t, anyPort, "b", 7).start(t, nil, a.start(t, nil))
	a.sees(t, b)
	b.sees(t, a)
}

func TestAClusterDoesNotIntroduceEmptyReplicas(t *testing.T) {
	t.Parallel()
	a, b := listen(t, anyPort, "a", 0).start(t, nil), listen(t, anyPort, "b", 0).start(t, nil)
	x := listen(t, anyPort, "x", 8).start(t, nil, a, b)
	x.await(t, "both answers", func(v View) bool { return v.Tried })
	if members := x.list.NumMembers(); members != 1 {
		t.Fatalf("x gossips about %d nodes", members)
	}
}
