package register

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func text(s string) Value { return Value{Kind: String, Data: []byte(s)} }

func same(a, b Value) bool {
	return a.Kind == b.Kind && a.Deadline == b.Deadline && bytes.Equal(a.Data, b.Data) &&
		bytes.Equal(a.Receipts, b.Receipts) && (len(a.Receipts) == 0 || a.ReceiptsUntil == b.ReceiptsUntil)
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func golden(t testing.TB) map[string][]byte {
	first, err := os.ReadFile("testdata/values.txt")
	extended, extendedErr := os.ReadFile("testdata/values-extended.txt")
	if err = errors.Join(err, extendedErr); err != nil {
		t.Fatal(err)
	}
	stored := map[string][]byte{}
	for line := range strings.Lines(string(first) + string(extended)) {
		fields := strings.Fields(line)
		if stored[fields[0]], err = hex.DecodeString(strings.Join(fields[1:], "")); err != nil {
			t.Fatal(err)
		}
	}
	return stored
}

func TestGoldenValues(t *testing.T) {
	stored := golden(t)
	for name, c := range map[string]struct {
		value Value
		due   int64
	}{
		"absent":         {},
		"empty":          {value: text("")},
		"string":         {value: text("hi")},
		"set":            {value: Value{Kind: Set, Data: []byte("\x01a")}},
		"hash":           {value: Value{Kind: Hash, Data: []byte("\x01a\x01b")}},
		"list":           {value: Value{Kind: List, Data: []byte("\x01b\x01a")}},
		"sorted-set":     {Value{Kind: SortedSet, Deadline: 1000, Data: []byte("\x00\x00\x00\x00\x00\x00\xf0\x3f\x01a")}, 1000},
		"later-kind":     {value: Value{Kind: Hash, Data: []byte("\x80\x00\x7fx")}},
		"deadline":       {Value{Kind: String, Deadline: 1000, Data: []byte("hi")}, 1000},
		"receipts":       {Value{Kind: String, Deadline: 1000, Data: []byte("hi"), Receipts: []byte("r1"), ReceiptsUntil: 2000}, 1000},
		"receipts-alone": {Value{Receipts: []byte("r1"), ReceiptsUntil: 2000}, 2000},
		"compressed":     {value: text(strings.Repeat("a", 256))},
	} {
		var codec Codec
		if got, err := codec.Decode(stored[name]); err != nil || !same(got, c.value) {
			t.Errorf("%s decodes to %+v, %v", name, got, err)
		}
		// A compressor's output may differ between releases and architectures.
		if got := codec.Append(nil, c.value); name != "compressed" && !bytes.Equal(got, stored[name]) {
			t.Errorf("%s encodes to %x", name, got)
		}
		if got := Due(stored[name]); got != c.due {
			t.Errorf("%s is due at %d", name, got)
		}
	}
}

func TestDecodeRefusesWhatItDoesNotKnow(t *testing.T) {
	for name, stored := range map[string]string{
		"newer kind":      "\x04",
		"newer flag":      "\x81",
		"short deadline":  "\x11\x01",
		"short receipts":  "\x21\x01",
		"long receipts":   "\x21" + "12345678" + "\xff\xff\xff\xff",
		"bad compression": "\x41\x05\xff",
		"bomb":            "\x41" + string(s2.Encode(nil, make([]byte, MaxValue+1))),
	} {
		if v, err := new(Codec).Decode([]byte(stored)); err == nil {
			t.Errorf("%s decodes to a value of kind %d", name, v.Kind)
		}
	}
}

func TestCheckAdmitsOnlyWhatFitsASlot(t *testing.T) {
	const limit = 1024
	for name, c := range map[string]struct {
		data, receipts []byte
		fits           bool
	}{
		"at the limit":            {noise(limit), nil, true},
		"over the limit":          {noise(limit + 1), nil, false},
		"compressible":            {make([]byte, MaxValue), nil, true},
		"too long uncompressed":   {make([]byte, MaxValue+1), nil, false},
		"receipts at the limit":   {noise(limit - 13), noise(1), true},
		"receipts over the limit": {noise(limit - 13), noise(2), false},
	} {
		var codec Codec
		v := Value{Kind: String, Deadline: 1, Data: c.data, Receipts: c.receipts}
		err := codec.Check(v, limit)
		if !c.fits {
			if !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "--max-value") {
				t.Errorf("%s: got %v", name, err)
			}
			continue
		}
		stored := codec.Append(nil, v)
		if back, _ := codec.Decode(stored); err != nil || len(stored) > limit+paxos.EnvelopeRoom || !same(back, v) {
			t.Errorf("%s: %v, stored in %d bytes", name, err, len(stored))
		}
	}
}

// A release that does not know the kind measures the mark too, and must find that the value fits.
func TestTheMarkOfALaterKindCountsAndIsCompressed(t *testing.T) {
	const limit, mark = 1024, len(extendedMark) + 1
	for _, c := range []struct {
		data []byte
		fits bool
	}{
		{noise(limit - mark), true}, {noise(limit - mark + 1), false},
		{make([]byte, MaxValue-mark), true}, {make([]byte, MaxValue-mark+1), false},
	} {
		var codec Codec
		v := Value{Kind: List, Data: c.data}
		if err := codec.Check(v, limit); (err == nil) != c.fits {
			t.Errorf("%d bytes: got %v", len(c.data), err)
		}
		stored := codec.Append(nil, v)
		if back, err := codec.Decode(stored); c.fits && (err != nil || !same(back, v) || Kind(stored[0]&kindMask) != Hash) {
			t.Errorf("%d bytes are stored with the head %#x, and come back as kind %d, %v", len(c.data), stored[0], back.Kind, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, stored := range golden(f) {
		f.Add(stored)
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		Due(stored)
		v, err := new(Codec).Decode(stored)
		if err != nil || v.Kind == Absent {
			return
		}
		if back, err := new(Codec).Decode(new(Codec).Append(nil, v)); err != nil || !same(back, v) {
			t.Fatalf("%+v came back as %+v, %v", v, back, err)
		}
	})
}
