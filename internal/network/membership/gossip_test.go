package membership

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

var anyPort = netip.MustParseAddrPort("127.0.0.1:0")

type testNode struct {
	*Gossip
	peer  Peer
	close func() error
}

func listen(t *testing.T, bind netip.AddrPort, name string, cluster paxos.ClusterID) *testNode {
	t.Helper()
	g, err := Listen(bind, slog.New(slog.DiscardHandler))
	for tries := 0; err != nil && tries < 10; tries++ { // The UDP port of a free TCP port may be taken.
		g, err = Listen(bind, slog.New(slog.DiscardHandler))
	}
	if err != nil {
		t.Fatal(err)
	}
	n := &testNode{Gossip: g, close: sync.OnceValue(g.Close), peer: Peer{
		Member: paxos.MemberID(name[0]), Name: name, Cluster: cluster, Started: time.Now().UnixNano(),
		Gossip: netip.AddrPortFrom(bind.Addr(), g.Port()),
	}}
	t.Cleanup(func() { _ = n.close() })
	return n
}

func (n *testNode) start(t *testing.T, keys [][]byte, join ...*testNode) *testNode {
	t.Helper()
	var seeds []string
	for _, other := range join {
		seeds = append(seeds, other.peer.Gossip.String())
	}
	if err := n.Start(n.peer, seeds, keys); err != nil {
		t.Fatal(err)
	}
	return n
}

func (n *testNode) await(t *testing.T, what string, holds func(View) bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(n.View()); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s never saw %s: %+v", n.peer.Name, what, n.View())
		}
	}
}

// sees waits until the live peers are exactly these runs.
func (n *testNode) sees(t *testing.T, others ...*testNode) {
	t.Helper()
	n.await(t, "its peers", func(v View) bool {
		return slices.EqualFunc(filter(v.Peers, func(p Peer) bool { return p.Alive }), others, func(p Peer, o *testNode) bool {
			return p.Started == o.peer.Started && p.Cluster == o.peer.Cluster
		})
	})
}

func (n *testNode) complains(t *testing.T, text string) {
	t.Helper()
	n.await(t, text, func(v View) bool { return strings.Contains(strings.Join(v.Problems, "\n"), text) })
}

func (n *testNode) enter(t *testing.T, cluster paxos.ClusterID) {
	t.Helper()
	n.peer.Cluster = cluster
	if err := n.Publish(n.peer); err != nil {
		t.Fatal(err)
	}
}

func TestPeersMeetByNameAndTheDeadKeepTheirRoute(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 0).start(t, nil)
	b, c := listen(t, anyPort, "b", 0), listen(t, anyPort, "c", 0)
	b.peer.Route = []byte("route")
	if err := b.Start(b.peer, []string{fmt.Sprint("localhost:", a.Port())}, nil); err != nil {
		t.Fatal(err)
	}
	c.start(t, nil, b, c)
	a.sees(t, b, c)
	a.enter(t, 7)
	c.sees(t, a, b)
	c.await(t, "every address tried", func(v View) bool { return v.Tried })

	_ = b.close()
	a.sees(t, c)
	if dead := a.View().Peers[0]; dead.Name != "b" || string(dead.Route) != "route" {
		t.Errorf("the dead peer is %+v", dead)
	}
}

func TestReplicasReturnWithoutJoinOrOnAnotherAddress(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 7).start(t, nil)
	b := listen(t, anyPort, "b", 7).start(t, nil, a)
	b.sees(t, a)
	_ = a.close()
	a = listen(t, a.peer.Gossip, "a", 7).start(t, nil)
	a.sees(t, b)

	b.stop()
	b.close = b.list.Shutdown // Killed: it says no goodbye.
	_ = b.close()
	b = listen(t, anyPort, "b", 7).start(t, nil, a)
	a.sees(t, b)
}

func TestAPeerIsHeardOfBeforeMemberlistIsCreated(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 7).start(t, nil)
	b := listen(t, anyPort, "b", 7)
	b.self = b.peer // Start has got this far.
	meta, _ := a.peer.encode()
	delegate{b.Gossip}.NotifyJoin(&memberlist.Node{Name: a.node, Addr: a.peer.Gossip.Addr().AsSlice(), Port: a.Port(), Meta: meta})
	// An unrelated meeting gives a premature contact the time to crash.
	listen(t, anyPort, "x", 8).start(t, nil, a).complains(t, "cluster mismatch")
	a.sees(t, b.start(t, nil))
}

func TestClustersStayApart(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 7).start(t, nil)
	x := listen(t, anyPort, "x", 8).start(t, nil, a)
	for _, n := range []*testNode{a, x} {
		n.complains(t, "cluster mismatch")
		n.sees(t)
	}
}

func TestANameIsNotTakenForAKeyMismatch(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "crypto-1", 7).start(t, nil)
	x := listen(t, anyPort, "x", 8).start(t, nil, a)
	x.await(t, "a's answer", func(v View) bool { return v.Tried })
	if problems := strings.Join(x.View().Problems, "\n"); strings.Contains(problems, "key mismatch") {
		t.Error(problems)
	}
	x.complains(t, "cluster mismatch")
}

func TestAnEmptyReplicaIsNoBridge(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 7).start(t, nil)
	x := listen(t, anyPort, "x", 8).start(t, nil)
	empty := listen(t, anyPort, "e", 0).start(t, nil, a, x)
	empty.sees(t, a, x)
	for _, n := range []*testNode{a, x} {
		n.complains(t, "cluster mismatch")
		n.sees(t)
	}
	empty.enter(t, 7)
	empty.sees(t, a)
	a.sees(t, empty)
	x.sees(t)
}

func TestKeysKeepStrangersOutAndRotate(t *testing.T) {
	t.Parallel()
	old, fresh := bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)
	a := listen(t, anyPort, "a", 7).start(t, [][]byte{old})
	listen(t, anyPort, "k", 0).start(t, nil, a).complains(t, "key mismatch")
	b := listen(t, anyPort, "b", 7).start(t, [][]byte{fresh}, a)
	b.complains(t, "key mismatch")
	a.sees(t)

	if err := a.SetKeys([][]byte{fresh}); err != nil {
		t.Fatal(err)
	}
	a.sees(t, b)
	listen(t, anyPort, "o", 7).start(t, [][]byte{old}, a).complains(t, "key mismatch")
	a.sees(t, b)
}

func TestCloseBeforeStartWithACallerWaiting(t *testing.T) {
	t.Parallel()
	n := listen(t, anyPort, "a", 0)
	conn, err := net.Dial("tcp", n.peer.Gossip.String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	if err := n.close(); err != nil {
		t.Fatal(err)
	}
}
