package membership

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
)

var goldenPeer = Peer{
	Member: 0x0102030405060708, Name: "ré", Cluster: 9, Started: 10, Admitted: true, Route: []byte{11, 12},
	Client: netip.MustParseAddrPort("[::1]:6380"), MaxValue: 1024, Bootstrap: 3, Pledge: 13,
}

func goldenMeta(t testing.TB) []byte {
	text, err := os.ReadFile("testdata/metadata-v1.hex")
	if err != nil {
		t.Fatal(err)
	}
	meta, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil {
		t.Fatal(err)
	}
	return meta
}

func TestMetadataIsPinned(t *testing.T) {
	meta := goldenMeta(t)
	if got, err := goldenPeer.encode(); err != nil || !bytes.Equal(got, meta) {
		t.Errorf("encoded as %x, %v", got, err)
	}
	if got, err := decode(append(meta, "later fields"...)); err != nil || !reflect.DeepEqual(got, goldenPeer) {
		t.Errorf("decoded as %+v, %v", got, err)
	}
	for size := range meta {
		if _, err := decode(meta[:size]); err == nil {
			t.Errorf("the first %d bytes were accepted", size)
		}
	}
	meta[0]++
	if _, err := decode(meta); err == nil || !strings.Contains(err.Error(), "version 2") || !strings.Contains(err.Error(), "version 1") {
		t.Errorf("a newer version: %v", err)
	}
}

func FuzzMetadata(f *testing.F) {
	f.Add(goldenMeta(f))
	f.Fuzz(func(t *testing.T, meta []byte) {
		p, err := decode(meta)
		if err != nil {
			return
		}
		if meta, err = p.encode(); err != nil {
			return
		}
		if again, err := decode(meta); err != nil || !reflect.DeepEqual(again, p) {
			t.Errorf("%+v came back as %+v, %v", p, again, err)
		}
	})
}

func TestWhichRunOfAMemberGetsItsTraffic(t *testing.T) {
	runAt := func(port uint16, started int64, alive, admitted bool) Peer {
		return Peer{Member: 2, Gossip: netip.AddrPortFrom(netip.IPv6Loopback(), port), Started: started, Alive: alive, Admitted: admitted}
	}
	for name, test := range map[string]struct{ winner, loser Peer }{
		"the original, not a copy":       {runAt(2, 1, true, true), runAt(3, 2, true, false)},
		"the newer of two admitted":      {runAt(3, 2, true, true), runAt(2, 1, true, true)},
		"a restart on the same address":  {runAt(2, 2, true, false), runAt(2, 1, true, true)},
		"the living, whatever its clock": {runAt(2, 1, true, false), runAt(2, 2, false, true)},
		"the last of the dead":           {runAt(3, 2, false, false), runAt(2, 1, false, true)},
	} {
		for _, runs := range [][]Peer{{test.winner, test.loser}, {test.loser, test.winner}} {
			if got := elect(candidate(1, "a"), runs); !reflect.DeepEqual(got, []Peer{test.winner}) {
				t.Errorf("%s: %+v", name, got)
			}
		}
	}
}
