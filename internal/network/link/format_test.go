package link

import (
	"bytes"
	"encoding/hex"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

var update = flag.Bool("update", false, "write the golden files; only for a new wire version")

var goldenMessages = [][]byte{[]byte("first"), {}, bytes.Repeat([]byte("0123456789"), 110)}

// goldenDatagrams returns datagrams with every kind of frame.
func goldenDatagrams(t testing.TB, keys ...[]byte) [][]byte {
	n := newNetwork(t)
	a, b := n.join(Auto, keys...), n.join(Auto, keys...)
	n.capture(a, b, goldenMessages...)
	a.probeVerbs(tick)
	n.settle()
	return n.sent
}

// wantGolden compares datagrams with a file, and returns the file's text.
func wantGolden(t *testing.T, path string, datagrams [][]byte) string {
	t.Helper()
	var written strings.Builder
	for _, d := range datagrams {
		written.WriteString(hex.EncodeToString(d) + "\n")
	}
	if *update {
		if err := os.WriteFile(path, []byte(written.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(path)
	if err != nil || string(golden) != written.String() {
		t.Errorf("the datagrams differ from %s (%v); a change of format needs a new WireVersion", path, err)
	}
	return string(golden)
}

func TestGoldenProbesOnUDP(t *testing.T) {
	n := newNetwork(t)
	a, _ := n.join(UDP), n.join(UDP)
	a.Tick(tick)
	n.settle()
	wantGolden(t, "testdata/v1-udp-probes.hex", n.sent)
}

func TestGoldenDatagrams(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		path := "testdata/v1-" + strings.Split(t.Name(), "/")[1] + ".hex"
		golden := wantGolden(t, path, goldenDatagrams(t, keys...))
		n := newNetwork(t)
		_, b := n.join(UDP, keys...), n.join(UDP, keys...)
		for line := range strings.FieldsSeq(golden) {
			datagram, _ := hex.DecodeString(line)
			n.inject(b, datagram)
		}
		if !slices.EqualFunc(b.received, goldenMessages, bytes.Equal) {
			t.Errorf("%s holds %q", path, b.received)
		}
	})
}

func TestNewerVersionIsNamedAtABoundedRate(t *testing.T) {
	n := newNetwork(t)
	m := n.join(UDP)
	newer := []byte(magic + "\x07 and a layout unknown today")
	n.inject(m, slices.Repeat([][]byte{newer}, 100)...)
	m.wantLog(t, 1, "wire version 7, and this release speaks version 1")
	n.pass(rejectionLogSpacing)
	n.inject(m, newer)
	m.wantLog(t, 2, "wire version 7")
	if got := m.Stats().Rejected; got != (Rejected{NewerVersion: 101}) {
		t.Errorf("counted %+v", got)
	}
}

func TestStrangersAreRefusedAndNamed(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		n := newNetwork(t)
		a, b := n.join(UDP, keys...), n.join(UDP, keys...)
		datagram := n.capture(a, b, []byte("hello"))[0]
		b.SetIdentity(0, 2)
		n.inject(b, datagram)
		b.SetIdentity(0xbad, 2)
		n.inject(b, datagram)
		b.SetIdentity(testCluster, 77)
		n.inject(b, datagram)
		if got := b.Stats().Rejected; len(b.received) != 0 || got != (Rejected{WrongCluster: 2, WrongReceiver: 1}) {
			t.Errorf("got %q and counted %+v", b.received, got)
		}
		b.wantLog(t, 1, "from cluster c1c2c3c4c5c6c7c8, and this is cluster 0000000000000bad")
		b.wantLog(t, 1, "for member 0000000000000002")
	})
}

func TestClusterZeroAcceptsNotEvenItself(t *testing.T) {
	n := newNetwork(t)
	m := n.join(UDP)
	m.SetIdentity(0, m.self)
	if n.inject(m, framed(0, []byte{byte(frameMessage), 1, 0, 'x'})); m.Stats().Rejected.WrongCluster != 1 {
		t.Errorf("got %q", m.received)
	}
}

func TestEveryFlippedBitAndTruncationIsRefused(t *testing.T) {
	plainAndSealed(t, func(t *testing.T, keys ...[]byte) {
		n := newNetwork(t)
		a, b := n.join(UDP, keys...), n.join(UDP, keys...)
		whole := n.capture(a, b, []byte("one"), []byte("two"))[0]
		for i := range whole {
			n.inject(b, whole[:i])
			for bit := range 8 {
				flipped := bytes.Clone(whole)
				flipped[i] ^= 1 << bit
				n.inject(b, flipped)
			}
		}
		if len(b.received) != 0 || len(b.keys.recent) != 0 {
			t.Errorf("got %q, and cached %d subkeys", b.received, len(b.keys.recent))
		}
		if n.inject(b, whole); len(b.received) != 2 {
			t.Errorf("the whole datagram gave %q", b.received)
		}
	})
}

// framed puts a valid header for member 1 and a checksum around any bytes.
func framed(cluster paxos.ClusterID, frames []byte) []byte {
	header := make([]byte, headerSize)
	putHeader(header, cluster, 2, 1, 0)
	return appendChecksum(append(header, frames...))
}

// FuzzDatagram checks that a link with a key accepts nothing that was not sealed with it.
func FuzzDatagram(f *testing.F) {
	sealed := goldenDatagrams(f, keyA)
	for _, d := range append(goldenDatagrams(f), sealed...) {
		f.Add(d)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		n := newNetwork(t)
		_, b := n.join(UDP), n.join(UDP, keyA)
		n.inject(b, datagram)
		genuine := slices.ContainsFunc(sealed, func(d []byte) bool { return bytes.Equal(d, datagram) })
		if !genuine && (len(b.received) > 0 || b.Stats().Rejected == Rejected{}) {
			t.Errorf("accepted %x", datagram)
		}
	})
}

// FuzzFrames reaches the frame parser and reassembly behind a valid checksum.
func FuzzFrames(f *testing.F) {
	var all []byte
	for _, d := range goldenDatagrams(f) {
		frames, _ := checkedFrames(d)
		all = append(all, frames...)
		f.Add(frames)
	}
	f.Add(all)
	f.Fuzz(func(t *testing.T, frames []byte) {
		n := newNetwork(t)
		a, b := n.join(Auto), n.join(Auto)
		n.pass(tick)
		n.ends[a.Route().Verbs].Deliver(b.Route().Verbs, framed(testCluster, frames))
		n.inject(a, framed(testCluster, frames))
		if delivered := len(slices.Concat(a.received...)); delivered > 2*len(frames) {
			t.Errorf("twice %d bytes of frames gave %d bytes of messages", len(frames), delivered)
		}
		if !n.carries(b, a) {
			t.Error("the link no longer works")
		}
	})
}
