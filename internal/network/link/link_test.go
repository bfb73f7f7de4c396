package link

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestMessagesOfEverySizeArrive(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		n := newNetwork(t)
		a, b := n.join(UDP, keys...), n.join(UDP, keys...)
		want := [][]byte{noise(1, paxos.MaxMessage)}
		for size := range 2*testMTU + 10 {
			want = append(want, noise(0, size))
		}
		for chunk := range slices.Chunk(want, 100) {
			for _, msg := range chunk {
				a.Send(b.self, msg)
			}
			n.settle()
		}
		if !slices.EqualFunc(b.received, want, bytes.Equal) {
			t.Errorf("%d messages arrived, and they are not the %d that were sent", len(b.received), len(want))
		}
		sent, received := a.Stats().UDP, b.Stats().UDP
		if sent.DatagramsSent != uint64(len(n.sent)) || sent.DatagramsSent != received.DatagramsReceived || sent.BytesSent != received.BytesReceived {
			t.Errorf("of %d datagrams, the sender counted %+v and the receiver %+v", len(n.sent), sent, received)
		}
	})
}

func TestInterleavedMessagesShareOneDatagramPerPeer(t *testing.T) {
	n := newNetwork(t)
	a, b, c := n.join(UDP), n.join(UDP), n.join(UDP)
	for range 20 {
		a.Send(b.self, []byte("for b"))
		a.Send(c.self, []byte("for c"))
	}
	n.settle()
	if len(n.sent) != 2 || len(b.received) != 20 || len(c.received) != 20 || string(c.received[19]) != "for c" {
		t.Errorf("%d datagrams brought %q and %q", len(n.sent), b.received, c.received)
	}
}

// A loop relies on this to persist before it answers.
func TestNothingLeavesBeforeFlushAndTheQueueIsBounded(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(Auto), n.join(Auto)
	large := noise(0, paxos.MaxMessage)
	for range 300 {
		a.Send(b.self, large)
	}
	a.Tick(tick)
	a.Poll(tick, nil)
	if len(n.sent) != 0 {
		t.Errorf("%d datagrams left", len(n.sent))
	}
	if a.Stats().Unsent == 0 || a.udp.queuedBytes > maxQueuedBytes+2*paxos.MaxMessage {
		t.Errorf("%d bytes are queued", a.udp.queuedBytes)
	}
	n.settle()
	if !n.carries(a, b) {
		t.Error("the link did not recover")
	}
}

func TestReplyNeedsNoRoute(t *testing.T) {
	n := newNetwork(t)
	server, client := n.join(UDP), n.join(UDP)
	server.DropRoute(client.self)
	if n.carries(server, client) || server.Stats().Unsent != 1 || server.FabricOf(client.self) != "" {
		t.Error("a dropped route still works")
	}
	n.carries(client, server)
	server.Reply(server.origin, []byte("answer"))
	n.settle()
	if len(client.received) != 1 {
		t.Errorf("the client got %q", client.received)
	}
}

func TestOversizedMessageIsCountedAndDropped(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	if sent := n.capture(a, b, make([]byte, paxos.MaxMessage+1)); len(sent) != 0 || a.Stats().Unsent != 1 {
		t.Errorf("%d datagrams left", len(sent))
	}
}

func TestRetransmissionsFillEachOthersGaps(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		for seed := range uint64(20) {
			n := newNetwork(t)
			a, b := n.join(UDP, keys...), n.join(UDP, keys...)
			random := rand.New(rand.NewPCG(seed, 0))
			n.lose = func(fabric.Addr, []byte) bool { return random.IntN(10) == 0 }
			msg := noise(byte(seed), paxos.MaxMessage)
			// A whole copy gets through once in 2,000 tries.
			for range 6 {
				a.Send(b.self, msg)
				n.pass(tick)
			}
			if len(b.received) == 0 || !bytes.Equal(b.received[0], msg) {
				t.Fatalf("seed %d: six copies did not make one message", seed)
			}
		}
	})
}

func TestShuffledAndRepeatedFragmentsNeverMix(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	want := [][]byte{noise(1, 9000), noise(2, 9000), noise(3, 9000)}
	datagrams := slices.Repeat(n.capture(a, b, want...), 2)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(datagrams), func(i, j int) { datagrams[i], datagrams[j] = datagrams[j], datagrams[i] })
	n.inject(b, datagrams...)
	slices.SortFunc(want, bytes.Compare)
	slices.SortFunc(b.received, bytes.Compare)
	if got := slices.CompactFunc(b.received, bytes.Equal); !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("%d distinct messages arrived, and they are not the 3 that were sent", len(got))
	}
}

func TestReassemblyIsBoundedAndExpires(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP), n.join(UDP)
	for i := range maxPartials + 10 {
		n.inject(b, n.capture(a, b, noise(0, 3000+i))[0])
	}
	if len(b.partials.partials) != maxPartials || b.Stats().Abandoned != 10 {
		t.Errorf("%d messages wait, and %d were abandoned", len(b.partials.partials), b.Stats().Abandoned)
	}
	n.inject(b, n.capture(a, b, noise(1, 5000))...)
	if len(b.received) != 1 {
		t.Error("a whole message did not get through a full table")
	}
	n.pass(partialLifetime)
	if len(b.partials.partials) != 0 {
		t.Errorf("%d messages still wait", len(b.partials.partials))
	}
}

// echo is a fabric that receives what it last sent, without copying.
type echo struct {
	fabric.Fabric
	batch []fabric.Datagram
}

func (e *echo) Send(batch []fabric.Datagram) (int, int) { e.batch = batch; return len(batch), 0 }
func (e *echo) Receive() []fabric.Datagram              { return e.batch }

// roundTrip returns a function that takes one message through a link and back.
func roundTrip(t testing.TB, size int, keys ...[]byte) func() {
	m := newNetwork(t).join(UDP, keys...)
	m.udp.fabric = &echo{Fabric: m.inbox}
	m.SetRoute(m.self, m.Route())
	msg, got := noise(0, size), 0
	deliver := func(_ Origin, msg []byte) { got = len(msg) }
	return func() {
		got = 0
		m.Send(m.self, msg)
		m.Flush()
		if m.Poll(0, deliver); got != size {
			t.Fatalf("got %d of %d bytes", got, size)
		}
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		for _, size := range []int{100, 20_000} {
			if allocations := testing.AllocsPerRun(100, roundTrip(t, size, keys...)); allocations != 0 {
				t.Errorf("a message of %d bytes allocates %v times", size, allocations)
			}
		}
	})
}

func BenchmarkSendAndReceive(b *testing.B) {
	for name, run := range map[string]func(*testing.B) func(){
		"plain-128":    func(b *testing.B) func() { return roundTrip(b, 128) },
		"sealed-128":   func(b *testing.B) func() { return roundTrip(b, 128, keyA) },
		"plain-64KiB":  func(b *testing.B) func() { return roundTrip(b, 64<<10) },
		"sealed-64KiB": func(b *testing.B) func() { return roundTrip(b, 64<<10, keyA) },
	} {
		b.Run(name, func(b *testing.B) {
			for once := run(b); b.Loop(); {
				once()
			}
		})
	}
}
