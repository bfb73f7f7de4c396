package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func goldenRecord(t testing.TB, version string) []byte {
	text, err := os.ReadFile("testdata/record-v" + version + ".hex")
	if err != nil {
		t.Fatal(err)
	}
	b, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestGoldenRecords(t *testing.T) {
	members := []paxos.Member{{ID: 0xc3, Name: "a", Since: 1}, {ID: 0xd4, Name: "b", Since: 2}}
	first := Record{
		Member: 0xc3, Cluster: 0x28, Pledge: members, Since: 1, Count: 12, Disowned: "why",
		Config: paxos.Config{
			Epoch: 2, Floor: 500, MaxValue: 1024,
			Voters: paxos.VoterSet{From: 1, Members: members[:1]}, Next: paxos.VoterSet{From: 2, Members: members},
		},
		Stamps: []PeerStamp{{Member: 0xd4, Stamp: paxos.Stamp{Run: 0xf6, Count: 12}}},
	}
	second := first
	second.Addresses = []PeerAddress{{0xd4, netip.MustParseAddrPort("10.0.0.2:7946")}, {0xe5, netip.MustParseAddrPort("[fd00::3]:80")}}
	third := second
	third.Resized = paxos.Sizes{Registers: 1000, MaxValue: 4096, ValueRoom: 1 << 20}
	for version, want := range map[string]Record{"1": first, "2": second, "3": third} {
		golden := goldenRecord(t, version)
		if got, err := DecodeRecord(golden); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("version %s decodes to %+v, %v", version, got, err)
		}
		if got := AppendRecord(nil, &want); !bytes.Equal(got, golden) {
			t.Errorf("version %s is encoded as %x", version, got)
		}
		for size := range golden {
			if _, err := DecodeRecord(golden[:size]); err == nil {
				t.Errorf("the first %d bytes of version %s were accepted", size, version)
			}
		}
	}
}

func TestNewerRecordNamesBothVersions(t *testing.T) {
	_, err := DecodeRecord([]byte{4})
	if err == nil || errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), "version 4") || !strings.Contains(err.Error(), "version 3") {
		t.Fatal(err)
	}
}

func TestTheLargestRecordFitsTheDataFile(t *testing.T) {
	members := slices.Repeat([]paxos.Member{{ID: 1, Name: strings.Repeat("n", paxos.MaxName), Since: maxNumber}}, paxos.MaxVoters)
	voters := paxos.VoterSet{From: maxNumber, Members: members}
	largest := Record{
		Pledge: members, Since: maxNumber, Count: maxNumber, Disowned: strings.Repeat("r", MaxReason),
		Config:    paxos.Config{Epoch: maxNumber, Floor: maxNumber, MaxValue: paxos.MaxStoredValue, Voters: voters, Next: voters},
		Stamps:    slices.Repeat([]PeerStamp{{Stamp: paxos.Stamp{Count: maxNumber}}}, 2*paxos.MaxVoters),
		Addresses: slices.Repeat([]PeerAddress{{Gossip: netip.AddrPortFrom(netip.IPv6Loopback(), math.MaxUint16)}}, MaxAddresses),
		Resized:   paxos.Sizes{Registers: paxos.MaxRegisters, MaxValue: paxos.MaxStoredValue, ValueRoom: paxos.MaxValueRoom},
	}
	b := AppendRecord(nil, &largest)
	if got, err := DecodeRecord(b); len(b) > pmem.MaxRecord || err != nil || !reflect.DeepEqual(got, largest) {
		t.Fatalf("%d bytes, error %v", len(b), err)
	}
}
