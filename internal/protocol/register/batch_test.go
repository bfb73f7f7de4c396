package register

import (
	"errors"
	"slices"
	"testing"
)

// begin starts a batch at time 1000, on version 5 of v, with 9 as the next version.
func begin(v Value) *Batch {
	b := new(Batch)
	b.Begin(new(Codec).Append(nil, v), Env{Time: Time{Now: 1000}, Version: 5, Next: 9}, 64)
	return b
}

func apply(b *Batch, op OpFunc) *Request {
	r := &Request{Op: op}
	b.Apply(r)
	return r
}

func put(v Value) OpFunc { return func(Value, Env) (Value, bool) { return v, true } }

func wantResult(t *testing.T, b *Batch, want Value, wantVersion uint64) {
	t.Helper()
	stored, version := b.Result(nil)
	got, err := new(Codec).Decode(stored)
	if err != nil || !same(got, want) || version != wantVersion || b.Changed() != (wantVersion != 5) {
		t.Errorf("got %+v at version %d (changed %v, %v), want %+v at %d", got, version, b.Changed(), err, want, wantVersion)
	}
}

func TestEachWriteOfABatchGetsItsOwnVersion(t *testing.T) {
	b := begin(text("a"))
	var seen []Env
	for _, next := range []Value{text("b"), {}, text("c")} {
		apply(b, func(_ Value, env Env) (Value, bool) {
			seen = append(seen, Env{Version: env.Version, Next: env.Next})
			return next, true
		})
	}
	if want := []Env{{Version: 5, Next: 9}, {Version: 9, Next: 10}, {Version: 0, Next: 11}}; !slices.Equal(seen, want) {
		t.Errorf("the operations saw %+v", seen)
	}
	wantResult(t, b, text("c"), 11)
}

func TestDecliningChangesNothing(t *testing.T) {
	b := begin(text("a"))
	b.Apply(&Request{})
	if r := apply(b, func(Value, Env) (Value, bool) { return text("b"), false }); r.Wrote || r.Err != nil {
		t.Errorf("got %+v", r)
	}
	wantResult(t, b, text("a"), 5)
}

func TestAFailureLeavesTheOthersWhole(t *testing.T) {
	b := begin(Value{})
	apply(b, put(text("a")))
	if r := apply(b, put(Value{Kind: String, Data: noise(65)})); r.Wrote || !errors.Is(r.Err, ErrTooLarge) {
		t.Errorf("got %+v", r)
	}
	apply(b, func(old Value, _ Env) (Value, bool) { return text(string(old.Data) + "b"), true })
	wantResult(t, b, text("ab"), 10)
}

func TestExpiryIsAWrite(t *testing.T) {
	due := Value{Kind: String, Deadline: 1000, Data: []byte("a")}
	wantResult(t, begin(due), due, 5)
	due.Deadline--
	wantResult(t, begin(due), Value{}, 9)

	b := begin(Value{})
	apply(b, put(due))
	wantResult(t, b, Value{}, 10)
}

func TestReceiptsOutliveTheValueUntilTheirOwnTime(t *testing.T) {
	receipts := Value{Receipts: []byte("r"), ReceiptsUntil: 1000}
	v := receipts
	v.Kind = String
	b := begin(v)
	apply(b, put(Value{}))
	wantResult(t, b, receipts, 9)

	receipts.ReceiptsUntil--
	wantResult(t, begin(receipts), Value{}, 9)
}

func TestAValueFromANewerReleaseIsLeftAlone(t *testing.T) {
	var b Batch
	b.Begin([]byte{0x0f}, Env{Next: 1}, 64)
	if r := apply(&b, put(text("a"))); r.Err == nil || r.Wrote || b.Changed() {
		t.Errorf("got %+v", r)
	}
}

func TestCheckKeyAtTheLimit(t *testing.T) {
	if at, over := CheckKey(make([]byte, 256)), CheckKey(make([]byte, 257)); at != nil || !errors.Is(over, ErrTooLarge) {
		t.Errorf("got %v and %v", at, over)
	}
}
