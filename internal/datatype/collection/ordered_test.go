package collection

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func drawSpan(t *rapid.T, size int) (from, to int) {
	from = rapid.IntRange(0, size).Draw(t, "from")
	return from, rapid.IntRange(from, size).Draw(t, "to")
}

func TestListFollowsASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var list List
		var model [][]byte
		for range 5 {
			elements := items(names.Draw(t, "elements")...)
			from, to := drawSpan(t, len(model))
			var err error
			list, err = ParseList(list.AppendSpliced([]byte("x"), from, to, elements...)[1:])
			if model = slices.Replace(model, from, to, elements...); err != nil || list.Len() != len(model) {
				t.Fatalf("got %d elements, %v; want %d", list.Len(), err, len(model))
			}
			from, to = drawSpan(t, len(model))
			next := to - from
			for at, element := range list.Slice(from, to).Backward() {
				if next--; at != next || !bytes.Equal(element, model[from+at]) || !bytes.Equal(element, list.At(from+at)) {
					t.Fatalf("%q at %d of %q", element, at, model[from:to])
				}
			}
			if next != 0 {
				t.Fatalf("%d elements are missing", next)
			}
		}
	})
}

func TestSortedSetFollowsAMap(t *testing.T) {
	scores := rapid.SampledFrom([]float64{math.NaN(), math.Inf(-1), -1, 0, 0.5, 2})
	rapid.Check(t, func(t *rapid.T) {
		var set SortedSet
		model := map[string]float64{}
		for range 5 {
			args := names.Draw(t, "members")
			given := rapid.SliceOfN(scores, len(args), len(args)).Draw(t, "scores")
			data := set.AppendRescored([]byte("x"), items(args...), func(at int, old float64) float64 {
				if want, there := model[args[at]]; there && old != want || !there && !math.IsNaN(old) {
					t.Fatalf("%q has %v, not %v", args[at], want, old)
				}
				return follow(model, args[at], given[at])
			})
			for at, member := range args {
				follow(model, member, given[at])
			}
			var err error
			if set, err = ParseSortedSet(data[1:]); err != nil || set.Len() != len(model) {
				t.Fatalf("got %v, %v; want %v", set.Members(), err, model)
			}
			for at, s := range set.All() {
				if position, score := set.Find(s.Member); position != at || score != model[string(s.Member)] {
					t.Fatalf("%q is at %d with %v; want %v", s.Member, position, score, model)
				}
			}
		}
	})
}

func follow(model map[string]float64, member string, score float64) float64 {
	if model[member] = score; math.IsNaN(score) {
		delete(model, member)
	}
	return score
}

func TestMalformedOrderedBytesAreRefused(t *testing.T) {
	if _, err := ParseList([]byte("\x01a\x02b")); err == nil {
		t.Error("a list that is cut short was accepted")
	}
	a, b := Scored{[]byte("a"), 1}, Scored{[]byte("b"), 1}
	for name, data := range map[string][]byte{
		"short score": a.Append(nil)[:7], "short member": a.Append(nil)[:9], "twice": a.Append(a.Append(nil)),
		"out of order": a.Append(b.Append(nil)), "NaN": Scored{Score: math.NaN()}.Append(nil),
	} {
		if _, err := ParseSortedSet(data); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
