package backup

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// oneKey is a replica with a single register, whose listing and outcome a test dictates.
type oneKey struct {
	Replica
	listed  paxos.Entry
	value   register.Value
	outcome error
	writes  int
}

func (r *oneKey) List(context.Context, uint64, int) (core.Listing, error) {
	return core.Listing{Until: paxos.HashLimit, Entries: []paxos.Entry{r.listed}}, nil
}

func (r *oneKey) Do(_ context.Context, requests []*register.Request) {
	for _, request := range requests {
		if next, write := request.Op.Apply(r.value, register.Env{}); write {
			r.value = next
			r.writes++
		}
		request.Err = r.outcome
	}
}

func TestADeleteThatWasNeverChosenHidesNoKey(t *testing.T) {
	r := &oneKey{
		listed: paxos.Entry{Key: []byte("k"), Voted: 9, Live: false},
		value:  register.Value{Kind: register.String, Data: []byte("chosen")},
	}
	page := must[[]byte](t)(dump(t.Context(), r, 0))
	if got := string(page[16:]); got != "\x07\x01k\x01chosen\x00" {
		t.Fatalf("the page has %q", got)
	}
}

func TestAnUncertainLoadIsRepeatedWithoutASecondWrite(t *testing.T) {
	r := &oneKey{outcome: register.ErrUncertain}
	page := []byte("\x02\x01k\x01v\x00")
	if _, err := load(t.Context(), r, page); !errors.Is(err, register.ErrUncertain) {
		t.Fatalf("got %v", err)
	}
	r.outcome = nil
	if taken := must[[]byte](t)(load(t.Context(), r, page)); string(taken) != "0" || r.writes != 1 {
		t.Fatalf("%s conflicts and %d writes", taken, r.writes)
	}
}

func TestBadArgumentsReachNoRegister(t *testing.T) {
	for _, words := range [][]string{
		{}, {"1", "DUMP"}, {"1", "DUMP", "-1"}, {"1", "DUMP", "281474976710656"}, {"1", "RAISE", "18446744073709551615"},
		{"1", "WIPE", "0"}, {"1", "LOAD", ""}, {"1", "LOAD", "\x02\x01k\x01v"}, {"1", "LOAD", "\x01\x01k\x80\x00"}, {"1", "LOAD", "\x00\x00"},
	} {
		var args [][]byte
		for _, word := range words {
			args = append(args, []byte(word))
		}
		if _, err := Serve(t.Context(), nil, args); err == nil {
			t.Errorf("%q was accepted", words)
		}
	}
}

func TestTheHighestVersionCoversTheRoundsThatNewKeysStartFrom(t *testing.T) {
	const round = 5 * VersionGap
	r := &oneKey{listed: paxos.Entry{Key: []byte("contended"), Voted: round, Version: 7, Live: true}}
	if highest := binary.LittleEndian.Uint64(must[[]byte](t)(dump(t.Context(), r, 0))[8:]); highest < round {
		t.Fatalf("the highest version is %d, and the next new lock gets a token above %d", highest, round)
	}
}

func TestTheGapGrowsWithTheAgeOfTheBackup(t *testing.T) {
	s := Summary{Taken: time.UnixMilli(1700000000000), HighestVersion: 1000}
	for age, want := range map[time.Duration]uint64{
		-time.Hour:                1000 + 1<<32,
		time.Minute:               1000 + 1<<32 + 60_000<<16,
		10 * 365 * 24 * time.Hour: 1000 + 1<<32 + 1<<51,
	} {
		if got := floorAfter(s, s.Taken.Add(age)); got != want {
			t.Errorf("after %v the floor is %d, want %d", age, got, want)
		}
	}
}

// loopPerKey is a replica that runs the requests for all keys at the same time. A key is one byte.
type loopPerKey struct {
	Replica
	values [readKeys]register.Value
}

func (r *loopPerKey) List(context.Context, uint64, int) (core.Listing, error) {
	listing := core.Listing{Until: paxos.HashLimit}
	for key := range r.values {
		listing.Entries = append(listing.Entries, paxos.Entry{Hash: uint64(key), Key: []byte{byte(key)}, Voted: 1})
	}
	return listing, nil
}

func (r *loopPerKey) Do(_ context.Context, requests []*register.Request) {
	var loops sync.WaitGroup
	for _, request := range requests {
		loops.Go(func() {
			value := &r.values[request.Key[0]]
			if next, write := request.Op.Apply(*value, register.Env{}); write {
				*value = next
			}
		})
	}
	loops.Wait()
}

func TestValuesThatLoopsCopyAtTheSameTimeStayApart(t *testing.T) {
	var from, to loopPerKey
	for key := range from.values {
		from.values[key] = register.Value{Kind: register.String, Data: bytes.Repeat([]byte{byte(key)}, register.MaxValue/2)}
	}
	page := must[[]byte](t)(dump(t.Context(), &from, 0))
	must[[]byte](t)(load(t.Context(), &to, page[binary.Size(pageHeader{}):]))
	for key := range from.values {
		if !bytes.Equal(to.values[key].Data, from.values[key].Data) {
			t.Fatalf("key %d came back with another value", key)
		}
	}
}
