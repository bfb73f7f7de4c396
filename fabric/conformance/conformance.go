// Package conformance has the checks of what the link relies on in a fabric. They
// run in tests, and between two real hosts in `rmwpaxos qualify`.
package conformance

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// patience is generous, for loaded and emulated machines.
const patience = 30 * time.Second

// T is the part of testing.T that the checks use. Fatalf does not return.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Check takes three new endpoints on a network that loses nothing unless it is overrun. b and c never talk to each other.
type Check struct {
	Name string
	Run  func(t T, a, b, c fabric.Fabric)
}

// Checks has them all.
var Checks = []Check{
	{"AnswersReachTheSource", answersReachTheSource},
	{"CarriesSizesUpToTheMTU", carriesSizesUpToTheMTU},
	{"BatchGoesToSeveralPeers", batchGoesToSeveralPeers},
	{"BadDatagramsCostTheOthersNothing", badDatagramsCostTheOthersNothing},
	{"ReceivedDatagramsStayUntilTheNextReceive", receivedDatagramsStay},
	{"BuffersAreReusedWithoutEnd", buffersAreReused},
	{"RecoversFromBeingOverrun", recoversFromBeingOverrun},
	{"AddressSurvivesEncoding", addressSurvivesEncoding},
	{"DoesNothingOnceClosed", doesNothingOnceClosed},
}

// Collect returns copies of the next count datagrams, or fails the test.
func Collect(t T, f fabric.Fabric, count int) []fabric.Datagram {
	t.Helper()
	var all []fabric.Datagram
	for start := time.Now(); len(all) < count; fabric.Yield() {
		batch := f.Receive()
		if len(batch) > fabric.MaxBatch {
			t.Fatalf("Receive returned %d datagrams", len(batch))
		}
		for _, d := range batch {
			all = append(all, fabric.Datagram{Addr: d.Addr, Data: bytes.Clone(d.Data)})
		}
		if time.Since(start) > patience {
			t.Fatalf("%d of %d datagrams arrived at %s", len(all), count, f.Addr())
		}
	}
	if len(all) > count {
		t.Fatalf("%d datagrams arrived, want %d", len(all), count)
	}
	return all
}

// AwaitPath sends from a to b until a datagram gets through, and drops what else arrives.
func AwaitPath(t T, a, b fabric.Fabric) {
	t.Helper()
	for start, n := time.Now(), uint64(0); time.Since(start) < patience; n++ {
		probe := binary.LittleEndian.AppendUint64([]byte("path"), n)
		a.Receive()
		a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: probe}})
		for sent := time.Now(); time.Since(sent) < 100*time.Millisecond; fabric.Yield() {
			for _, d := range b.Receive() {
				if bytes.Equal(d.Data, probe) {
					return
				}
			}
		}
	}
	t.Fatalf("nothing gets from %s to %s", a.Addr(), b.Addr())
}

func mustClose(t T, f fabric.Fabric) {
	t.Helper()
	if err := f.Close(); err != nil {
		t.Fatalf("Close: %v", err)
	}
}

func pattern(seed, size int) []byte {
	data := make([]byte, size)
	random := rand.NewPCG(uint64(seed), uint64(size))
	for i := range data {
		data[i] = byte(random.Uint64())
	}
	return data
}

// exchange sends payloads in one batch, and checks that exactly they arrive.
func exchange(t T, from, to fabric.Fabric, payloads ...[]byte) {
	t.Helper()
	var batch []fabric.Datagram
	total := 0
	for _, p := range payloads {
		batch = append(batch, fabric.Datagram{Addr: to.Addr(), Data: bytes.Clone(p)})
		total += len(p)
	}
	if datagrams, size := from.Send(batch); datagrams != len(batch) || size != total {
		t.Fatalf("Send took %d datagrams and %d bytes, want %d and %d", datagrams, size, len(batch), total)
	}
	for _, d := range batch {
		clear(d.Data) // the buffers are the caller's again
	}
	expect(t, from, to, payloads...)
}

func expect(t T, from, to fabric.Fabric, payloads ...[]byte) {
	t.Helper()
	missing := map[string]int{}
	for _, p := range payloads {
		missing[string(p)]++
	}
	for _, d := range Collect(t, to, len(payloads)) {
		if missing[string(d.Data)]--; missing[string(d.Data)] < 0 {
			t.Fatalf("a datagram of %d bytes arrived that was not sent", len(d.Data))
		}
		if d.Addr != from.Addr() {
			t.Fatalf("the source is %s, want %s", d.Addr, from.Addr())
		}
	}
}

func answersReachTheSource(t T, a, b, _ fabric.Fabric) {
	if got := b.Receive(); len(got) != 0 {
		t.Fatalf("a new endpoint received %d datagrams", len(got))
	}
	a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("ping")}})
	b.Send([]fabric.Datagram{{Addr: Collect(t, b, 1)[0].Addr, Data: []byte("pong")}})
	expect(t, b, a, []byte("pong"))
}

func carriesSizesUpToTheMTU(t T, a, b, _ fabric.Fabric) {
	mtu := a.MTU(b.Addr())
	if mtu < fabric.MinMTU {
		t.Fatalf("the MTU is %d", mtu)
	}
	for size := 2; size < mtu; size *= 2 {
		exchange(t, a, b, pattern(0, size-1), pattern(1, size), pattern(2, size+1))
	}
	exchange(t, a, b, pattern(0, mtu-1), pattern(1, mtu))
}

func batchGoesToSeveralPeers(t T, a, b, c fabric.Fabric) {
	AwaitPath(t, a, b) // only so many datagrams wait for a new route
	var batch []fabric.Datagram
	var payloads [2][][]byte
	for i := range 200 {
		payloads[i%2] = append(payloads[i%2], pattern(i, 40))
		batch = append(batch, fabric.Datagram{Addr: []fabric.Fabric{b, c}[i%2].Addr(), Data: pattern(i, 40)})
	}
	a.Send(batch)
	expect(t, a, b, payloads[0]...)
	expect(t, a, c, payloads[1]...)
}

func badDatagramsCostTheOthersNothing(t T, a, b, dead fabric.Fabric) {
	deadAddr := dead.Addr()
	mustClose(t, dead)
	good := fabric.Datagram{Addr: b.Addr(), Data: []byte("good")}
	for range 3 {
		datagrams, _ := a.Send([]fabric.Datagram{
			{Addr: b.Addr(), Data: make([]byte, a.MTU(b.Addr())+1)}, good,
			{Addr: b.Addr()}, good,
			{Data: []byte("to nobody")}, good,
			{Addr: deadAddr, Data: []byte("to the dead")}, good,
		})
		if datagrams != 5 {
			t.Fatalf("Send took %d datagrams, want the 4 good ones and that to the dead", datagrams)
		}
		expect(t, a, b, good.Data, good.Data, good.Data, good.Data)
	}
}

func receivedDatagramsStay(t T, a, b, _ fabric.Fabric) {
	a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("kept")}})
	var kept []fabric.Datagram
	for start := time.Now(); len(kept) == 0 && time.Since(start) < patience; fabric.Yield() {
		kept = b.Receive()
	}
	flood(a, b)
	b.Send([]fabric.Datagram{{Addr: a.Addr(), Data: []byte("sent meanwhile")}})
	Collect(t, a, 1)
	if len(kept) != 1 || string(kept[0].Data) != "kept" {
		t.Fatalf("the batch is now %q", kept)
	}
}

func buffersAreReused(t T, a, b, _ fabric.Fabric) {
	payloads := make([][]byte, 25)
	for round := range 100 {
		for i := range payloads {
			payloads[i] = pattern(round*len(payloads)+i, 8+9*i)
		}
		exchange(t, a, b, payloads...)
	}
}

// flood sends more than a fabric buffers.
func flood(from, to fabric.Fabric) {
	batch := make([]fabric.Datagram, 5000)
	filler := fabric.Datagram{Addr: to.Addr(), Data: pattern(0, min(from.MTU(to.Addr()), 4096))}
	for i := range batch {
		batch[i] = filler
	}
	from.Send(batch)
}

func recoversFromBeingOverrun(t T, a, b, _ fabric.Fabric) {
	AwaitPath(t, a, b)
	flood(a, b)
	AwaitPath(t, a, b)
	exchange(t, a, b, []byte("after the flood"))
}

func addressSurvivesEncoding(t T, a, _, _ fabric.Fabric) {
	var fromText, fromBinary fabric.Addr
	text, _ := a.Addr().MarshalText()
	data, _ := a.Addr().MarshalBinary()
	if err := fromText.UnmarshalText(text); err != nil || fromText != a.Addr() {
		t.Fatalf("%s came back from text as %s, %v", a.Addr(), fromText, err)
	}
	if err := fromBinary.UnmarshalBinary(data); err != nil || fromBinary != a.Addr() {
		t.Fatalf("%s came back from bytes as %s, %v", a.Addr(), fromBinary, err)
	}
}

func doesNothingOnceClosed(t T, a, b, _ fabric.Fabric) {
	b.Send([]fabric.Datagram{{Addr: a.Addr(), Data: []byte("unread")}})
	mustClose(t, a)
	if datagrams, _ := a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("late")}}); datagrams != 0 {
		t.Fatalf("a closed fabric sent")
	}
	if len(a.Receive()) != 0 {
		t.Fatalf("a closed fabric received")
	}
}
