package link

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// furtherLoop is loop 2 of a member, with a queue pair of its own.
func (n *network) furtherLoop(of, peer *member) *member {
	m := &member{}
	m.Link = mustNew(n.t, Config{
		Self: of.self, Cluster: testCluster, Loop: 2, Session: [16]byte{2},
		UDP: n.end(fabric.UDPAddr(netip.AddrPortFrom(n.ip, 99))), Verbs: n.end(fabric.VerbsAddr([16]byte{1}, 0, 99)),
	})
	m.SetRoute(peer.self, peer.Route())
	n.members = append(n.members, m)
	return m
}

func TestOnlyMembersThatKnowOfLoopsAreToldOfThem(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	further := n.furtherLoop(a, b)
	want := func(loops ...byte) {
		t.Helper()
		if n.settle(); !bytes.Equal(n.sent[len(n.sent)-1][LoopAt:][:2], loops) {
			t.Errorf("the datagram names the loops %v, not %v", n.sent[len(n.sent)-1][LoopAt:][:2], loops)
		}
	}
	further.Send(b.self, []byte("to the first release"))
	want(0, 0)
	b.Reply(b.origin, []byte("and back"))
	want(0, 0)
	further.Reply(further.origin, []byte("and again"))
	want(0, 0)

	further.SetLoops(b.self, 4)
	further.SendToLoop(b.self, 3, []byte("to a later one"))
	want(3, 2)
	b.Reply(b.origin, []byte("and back"))
	want(2, 0)
}

func TestALoopsQueuePairIsLearnedAndForgotten(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(Auto), n.join(Auto)
	further := n.furtherLoop(b, a)
	a.SetLoops(b.self, 3)
	n.pass(2 * tick)
	reaches := func(want *member) {
		t.Helper()
		want.received = nil
		a.SendToLoop(b.self, 2, []byte("request"))
		if n.settle(); len(want.received) != 1 || !want.origin.verbs {
			t.Fatalf("loop %d got %q", want.loop, want.received)
		}
	}
	reaches(b)
	further.Reply(b.origin, []byte("reply"))
	n.settle()
	reaches(further)

	n.members = n.members[:2]
	n.pass((queuePairPatience + 1) * tick)
	reaches(b)
}
