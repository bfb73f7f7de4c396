package wire

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

var update = flag.Bool("update", false, "write the golden file; only for a format that was never released")

const goldenFile = "testdata/messages-v1.txt"

// sample is one message with every field set, and the means to take it apart and put it together.
type sample struct {
	name    string
	encoded []byte
	// recode decodes bytes, and encodes the result.
	recode func([]byte) (again []byte, isSample bool, err error)
}

type message interface {
	paxos.Request | paxos.Reply | paxos.Hello | paxos.Welcome | paxos.Config | paxos.List | paxos.Page | paxos.Subscribe | paxos.Notices | Record
}

func newSample[M message](name string, m M, encode func([]byte, M) []byte, decode func([]byte) (M, error)) sample {
	return sample{name, encode(nil, m), func(b []byte) ([]byte, bool, error) {
		got, err := decode(b)
		return encode(nil, got), reflect.DeepEqual(got, m), err
	}}
}

func samples() []sample {
	ticket, round := paxos.Ticket{Proposer: 0xa1, Tag: 300, Lane: 7}, paxos.Round{N: 70000, By: 0xa1}
	state := paxos.State{
		Version: 9, Cur: paxos.ReqID{Proposer: 0xa1, Seq: 5, Lane: 7}, Prev: paxos.ReqID{Proposer: 0xb2, Seq: 4, Lane: 1},
		Value: []byte("\x0142"),
	}
	members := []paxos.Member{{ID: 0xc3, Name: "a", Since: 1}, {ID: 0xd4, Name: "b", Since: 2}}
	config := paxos.Config{
		Epoch: 2, Floor: 500, MaxValue: 1024,
		Voters: paxos.VoterSet{From: 1, Members: members[:1]}, Next: paxos.VoterSet{From: 2, Members: members},
	}
	request := func(name string, m paxos.Request) sample {
		m.Epoch, m.Ticket, m.Key, m.Round = 2, ticket, []byte("key"), round
		return newSample(name, m, func(b []byte, m paxos.Request) []byte { return AppendRequest(b, &m) },
			func(b []byte) (m paxos.Request, err error) { err = DecodeRequest(b, &m); return m, err })
	}
	reply := func(name string, m paxos.Reply) sample {
		m.Ticket, m.Learned, m.Boot, m.Floor, m.Ack, m.Voted = ticket, 4, 0xe5, 500, round.Next(), round
		return newSample(name, m, func(b []byte, m paxos.Reply) []byte { return AppendReply(b, &m) },
			func(b []byte) (m paxos.Reply, err error) { err = DecodeReply(b, &m); return m, err })
	}
	stamp := paxos.Stamp{Run: 0xf6, Count: 12}
	return []sample{
		request("read", paxos.Request{Kind: paxos.Read, Held: paxos.Round{N: 3, By: 0xb2}}),
		request("prepare", paxos.Request{Kind: paxos.Prepare}),
		request("paxos-prep", paxos.Request{Kind: paxos.PaxosPrep}),
		request("vote", paxos.Request{Kind: paxos.Vote, State: state}),
		request("free", paxos.Request{Kind: paxos.Free}),
		reply("seen", paxos.Reply{Kind: paxos.Seen, HasState: true, State: state}),
		reply("promised", paxos.Reply{Kind: paxos.Promised}),
		reply("voted", paxos.Reply{Kind: paxos.Voted}),
		reply("denied", paxos.Reply{Kind: paxos.Denied}),
		reply("full", paxos.Reply{Kind: paxos.Full}),
		newSample("hello", paxos.Hello{Epoch: 2, Sent: 1e9, Stamp: stamp, Started: 11, Place: 0x17}, AppendHello, DecodeHello),
		newSample("welcome", paxos.Welcome{
			Epoch: 2, Sent: 1e9, Run: 0xf6, Verdict: paxos.Current, Voting: true, Boot: 0xe5, Floor: 500,
			Used: 3, Slots: 64, Damaged: 1, Driving: true, Progress: 250,
		}, AppendWelcome, DecodeWelcome),
		newSample("config", config, AppendConfig, DecodeConfig),
		newSample("list", paxos.List{Epoch: 2, Ticket: ticket, From: 10, To: paxos.HashLimit, Limit: 512}, AppendList, DecodeList),
		newSample("page", paxos.Page{Ticket: ticket, Until: 99, Floor: 500, Entries: []paxos.Entry{
			{Hash: 11, Key: []byte("key"), Slot: 1, Voted: 70000, Version: 9, Live: true}, {Hash: 12, Damaged: true},
		}}, AppendPage, DecodePage),
		newSample("record", Record{
			Member: 0xc3, Cluster: 0x28, Pledge: members, Config: config, Since: 1, Count: 12, Disowned: "why",
			Stamps: []PeerStamp{{Member: 0xd4, Stamp: stamp}},
		}, func(b []byte, r Record) []byte { return AppendRecord(b, &r) }, DecodeRecord),
	}
}

func TestGoldenMessages(t *testing.T) {
	var encoded strings.Builder
	for _, s := range samples() {
		fmt.Fprintf(&encoded, "%s %x\n", s.name, s.encoded)
	}
	if *update {
		if err := os.WriteFile(goldenFile, []byte(encoded.String()), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	golden, err := os.ReadFile(goldenFile)
	if err != nil {
		t.Fatal(err)
	}
	if string(golden) != encoded.String() {
		t.Fatalf("the encoding changed:\n%s", encoded.String())
	}
	fields := strings.Fields(string(golden))
	for i, s := range samples() {
		b, _ := hex.DecodeString(fields[2*i+1])
		if _, isSample, err := s.recode(b); err != nil || !isSample {
			t.Errorf("%s decodes to something else; error %v", s.name, err)
		}
	}
}

func TestCutOrPaddedMessagesAreRefused(t *testing.T) {
	for _, s := range samples() {
		for _, b := range [][]byte{nil, s.encoded[:1], s.encoded[:len(s.encoded)-1], append(bytes.Clone(s.encoded), 0x80)} {
			if _, _, err := s.recode(b); err == nil {
				t.Errorf("%s accepts %x", s.name, b)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	all := slices.AppendSeq(samples(), maps.Values(noticeSamples()))
	for _, s := range all {
		f.Add(s.encoded)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, s := range all {
			first, _, err := s.recode(b)
			if err != nil {
				continue
			}
			if second, _, err := s.recode(first); err != nil || !bytes.Equal(first, second) {
				t.Fatalf("%s: %x became %x, then %x; error %v", s.name, b, first, second, err)
			}
		}
	})
}

func TestHeartbeatsCarryTheTimeInAnOptionalTail(t *testing.T) {
	hello := paxos.Hello{Epoch: 2, Sent: 5 | paxos.AsksTime, Skew: -60000}
	welcome := paxos.Welcome{Epoch: 2, Loops: 8, Hears: 5, Wall: 1800000000000, RoomIn: 250 * time.Millisecond, Storage: paxos.Storage{
		ValueRoom: 1, ValueUsed: 2, OwnRoom: 3, DiskTime: 2 * time.Millisecond, Resized: paxos.Sizes{Registers: 5, MaxValue: 6, ValueRoom: 7}, CannotGrow: true,
	}}
	for golden, s := range map[string]sample{
		"2002858080808080808040000000000000000000000000000000000000bfa907":                           newSample("hello", hello, AppendHello, DecodeHello),
		"21020000000000000000000000000000000000000000000000000080c0e285e368f40301020304050607010805": newSample("welcome", welcome, AppendWelcome, DecodeWelcome),
	} {
		if _, isSample, err := s.recode(s.encoded); err != nil || !isSample || hex.EncodeToString(s.encoded) != golden {
			t.Errorf("%s is encoded as %x; error %v", s.name, s.encoded, err)
		}
	}
}
