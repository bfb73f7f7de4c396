package collection

import (
	"bytes"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func items(texts ...string) (list [][]byte) {
	for _, text := range texts {
		list = append(list, []byte(text))
	}
	return list
}

func TestGoldenLayouts(t *testing.T) {
	set, _ := Set{}.AppendWith(nil, items("bc", "", "a")...)
	hash, _ := Hash{}.AppendWith(nil, items("name", "ann", "age", "")...)
	list := List{}.AppendSpliced(nil, 0, 0, items("b", "", "a", "b")...)
	sorted := SortedSet{}.AppendRescored(nil, items("b", "a", "c"), func(at int, _ float64) float64 { return []float64{1.5, 1.5, math.Inf(-1)}[at] })
	for file, got := range map[string][]byte{"testdata/set.bin": set, "testdata/hash.bin": hash, "testdata/list.bin": list, "testdata/sortedset.bin": sorted} {
		if want, err := os.ReadFile(file); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %q, want %q (%v)", file, got, want, err)
		}
	}
}

// names collide often, and some need two bytes for their length.
var names = rapid.SliceOfN(rapid.OneOf(rapid.StringMatching(`[ab\x00]{0,3}`), rapid.Just(strings.Repeat("a", 200))), 0, 150)

func TestSetFollowsAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set Set
		model := map[string]bool{}
		for range 5 {
			args, adding := names.Draw(t, "members"), rapid.Bool().Draw(t, "adding")
			for i, found := range set.ContainsEach([]bool{true}, items(args...)...)[1:] {
				if found != model[args[i]] || found != set.Contains([]byte(args[i])) {
					t.Fatalf("%q: found is %v", args[i], found)
				}
			}
			edit, before := set.AppendWithout, len(model)
			for _, member := range args {
				if delete(model, member); adding {
					edit, model[member] = set.AppendWith, true
				}
			}
			data, count := edit([]byte("x"), items(args...)...)
			var err error
			set, err = ParseSet(data[1:])
			var got []string
			for _, member := range set.All() {
				got = append(got, string(member))
			}
			if err != nil || count != max(before-len(model), len(model)-before) || set.Len() != len(model) || !slices.Equal(got, slices.Sorted(maps.Keys(model))) {
				t.Fatalf("got %q, counted %d, %v; want %v", got, count, err, model)
			}
		}
	})
}

func TestHashFollowsAnOrderedMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var hash Hash
		var order []string
		model := map[string]string{}
		for range 5 {
			args := names.Draw(t, "arguments")
			for i, value := range hash.GetEach([][]byte{nil}, items(args...)...)[1:] {
				want, there := model[args[i]]
				if alone, found := hash.Get([]byte(args[i])); string(value) != want || string(alone) != want || found != there || (value != nil) != there {
					t.Fatalf("%q: got %q and %q", args[i], value, alone)
				}
			}
			edit, before := hash.AppendWith, len(order)
			if rapid.Bool().Draw(t, "removing") {
				edit, order = hash.AppendWithout, slices.DeleteFunc(order, func(field string) bool { return slices.Contains(args, field) })
				maps.DeleteFunc(model, func(field, _ string) bool { return slices.Contains(args, field) })
			} else {
				for i := 0; i+1 < len(args); i += 2 {
					if model[args[i]] = args[i+1]; len(model) > len(order) {
						order = append(order, args[i])
					}
				}
			}
			data, count := edit([]byte("x"), items(args...)...)
			var err error
			hash, err = ParseHash(data[1:])
			var got []string
			for field, value := range hash.All() {
				if got = append(got, string(field)); string(value) != model[string(field)] {
					t.Fatalf("%q holds %q", field, value)
				}
			}
			if err != nil || count != max(before-len(order), len(order)-before) || hash.Len() != len(order) || !slices.Equal(got, order) {
				t.Fatalf("got %q, counted %d, %v; want %q", got, count, err, order)
			}
		}
	})
}

func TestMalformedBytesAreRefused(t *testing.T) {
	for _, data := range []string{"\x02a", "\x80", "\x80\x00\x01a", "\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01", "\x01b\x01a\x01c", "\x01a\x01a\x01b"} {
		_, setErr := ParseSet([]byte(data))
		if _, hashErr := ParseHash([]byte(data)); setErr == nil || hashErr == nil {
			t.Errorf("%q: got %v and %v", data, setErr, hashErr)
		}
	}
}

func TestChangesDoNotAllocate(t *testing.T) {
	data, args, buf := []byte("\x01a\x01b"), items("c", "a"), make([]byte, 0, 64)
	if allocations := testing.AllocsPerRun(10, func() {
		set, _ := ParseSet(data)
		set.AppendWith(buf, args...)
		set.AppendWithout(buf, args...)
		hash, _ := ParseHash(data)
		hash.AppendWith(buf, args...)
		hash.AppendWithout(buf, args...)
	}); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("\x01a\x02bc"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if set, err := ParseSet(data); err == nil {
			if back, _ := set.AppendWithout(nil); !bytes.Equal(back, data) {
				t.Fatalf("the set came back as %q", back)
			}
		}
		if list, err := ParseList(data); err == nil {
			if back := list.AppendWithout(nil, nil, 0, 0); !bytes.Equal(back, data) {
				t.Fatalf("the list came back as %q", back)
			}
		}
		if sorted, err := ParseSortedSet(data); err == nil {
			if back, err := ParseSortedSet(sorted.AppendRescored(nil, nil, nil)); err != nil || back.Len() != sorted.Len() {
				t.Fatalf("the sorted set came back as %v, %v", back.Members(), err)
			}
		}
		if hash, err := ParseHash(data); err == nil {
			if back, _ := hash.AppendWithout(nil); !bytes.Equal(back, data) {
				t.Fatalf("the hash came back as %q", back)
			}
		}
	})
}
