package link

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

func loseVerbs(to fabric.Addr, _ []byte) bool { return isVerbs(to) }

// wantFabric checks what FabricOf says, and that a message really goes that way.
func (n *network) wantFabric(from, to *member, want string) {
	n.t.Helper()
	took := ""
	if n.carries(from, to) {
		took = map[bool]string{false: "udp", true: "verbs"}[to.origin.verbs]
	}
	if says := from.FabricOf(to.self); says != want || took != want {
		n.t.Errorf("at %v FabricOf says %q and a message took %q, want %q", n.now, says, took, want)
	}
}

func TestAutoFallsBackAndReturns(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		n := newNetwork(t)
		a, b, withoutRDMA := n.join(Auto, keys...), n.join(Auto, keys...), n.join(UDP, keys...)
		n.wantFabric(a, b, "udp")
		n.pass(tick)
		n.wantFabric(a, b, "verbs")
		n.wantFabric(a, withoutRDMA, "udp")
		n.wantFabric(withoutRDMA, a, "udp")

		n.lose = loseVerbs
		n.pass(300 * time.Millisecond)
		n.wantFabric(a, b, "udp")
		n.pass(time.Minute)
		n.lose = nil
		n.pass(tick)
		n.wantFabric(a, b, "verbs")
		a.wantLog(t, 1, "using UDP")
		a.wantLog(t, 2, "using verbs")
	})
}

func TestOneLostProbeAndAPauseAreNoFailure(t *testing.T) {
	n := newNetwork(t)
	a, _ := n.join(Auto), n.join(Auto)
	n.pass(tick)
	n.lose = loseVerbs
	n.pass(tick)
	n.lose = nil
	n.now += time.Minute
	n.pass(tick)
	a.wantLog(t, 0, "using UDP")
}

func TestPathThatLosesFullDatagramsIsNotUsed(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(Auto), n.join(Auto)
	n.lose = func(to fabric.Addr, datagram []byte) bool { return to == a.Route().Verbs && len(datagram) == testMTU }
	n.pass(2 * time.Second)
	n.wantFabric(a, b, "udp")
	n.wantFabric(b, a, "udp")
}

func TestReplayedAnswersDoNotKeepVerbsAlive(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(Auto, keyA), n.join(Auto, keyA)
	n.pass(tick)
	recorded := n.sent
	n.lose = loseVerbs
	for range 3 {
		n.pass(tick)
		for _, datagram := range recorded {
			n.ends[a.Route().Verbs].Deliver(b.Route().Verbs, datagram)
		}
	}
	n.wantFabric(a, b, "udp")
}

func TestNewAddressIsProbedBeforeUse(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(Auto), n.join(Auto)
	n.pass(tick)
	a.SetRoute(b.self, b.Route())
	n.wantFabric(a, b, "verbs")
	b.verbs.fabric = n.end(fabric.VerbsAddr([16]byte{2}, 0, 99))
	a.SetRoute(b.self, b.Route())
	n.wantFabric(a, b, "udp")
	n.pass(tick)
	n.wantFabric(a, b, "verbs")
}

func TestVerbsNeverFallsBack(t *testing.T) {
	n := newNetwork(t)
	a, b, withoutRDMA := n.join(Verbs), n.join(Verbs), n.join(UDP)
	n.wantFabric(a, b, "verbs")
	n.wantFabric(a, withoutRDMA, "")
	a.wantLog(t, 1, "has no RDMA address")
	n.lose = loseVerbs
	n.pass(2 * time.Second)
	n.wantFabric(a, b, "")
	a.wantLog(t, 1, "does not answer over RDMA and cannot be reached")
	if udp := a.Stats().UDP; udp.DatagramsSent != udp.DatagramsReceived {
		t.Errorf("more than the answers to probes went over UDP: %+v", udp)
	}
	if _, err := New(Config{UDP: a.inbox, Policy: Verbs}); err == nil {
		t.Error("the policy was accepted without a device")
	}
}

func TestOnlyProbesGoToAPeerThatIsSilentOnVerbs(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(Verbs), n.join(Verbs)
	n.lose = loseVerbs
	n.pass(2 * time.Second)
	if sent := n.capture(a, b, noise(0, 5000)); len(sent) != 0 || a.Stats().Unsent != 1 {
		t.Errorf("%d datagrams joined the send queue", len(sent))
	}
	n.pass(tick)
	n.wantFabric(a, b, "verbs")
}

func TestRoutesAndPoliciesTravelAsJSON(t *testing.T) {
	type settings struct {
		Policy Policy
		Route  Route
	}
	n := newNetwork(t)
	for _, m := range []*member{n.join(Auto), n.join(UDP), n.join(Verbs)} {
		want, got := settings{m.policy, m.Route()}, settings{}
		text, err := json.Marshal(want)
		if err != nil || json.Unmarshal(text, &got) != nil || got != want {
			t.Errorf("%v became %s and then %v", want, text, got)
		}
	}
	if new(Policy).UnmarshalText([]byte("tcp")) == nil {
		t.Error("an unknown policy was accepted")
	}
}
