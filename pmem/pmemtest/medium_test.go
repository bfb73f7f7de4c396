package pmemtest

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// outcomes are the bytes at the given places after many power cuts.
func outcomes(m *Medium, places ...int) map[string]bool {
	seen := map[string]bool{}
	for seed := range uint64(500) {
		c := m.Clone()
		c.PowerCut(rand.New(rand.NewPCG(seed, 0)))
		var b []byte
		for _, place := range places {
			b = append(b, c.Bytes()[place])
		}
		seen[string(b)] = true
	}
	return seen
}

func stored(t *testing.T, d pmem.Durability, fills string) *Medium {
	m := FromBytes(d, bytes.Repeat([]byte("."), 1024))
	for _, fill := range []byte(fills) {
		if err := m.Store(0, bytes.Repeat([]byte{fill}, 1024)); err != nil {
			t.Fatal(err)
		}
	}
	return m
}

func TestAPowerCutKeepsAnySubsetOfWords(t *testing.T) {
	for _, c := range []struct {
		d      pmem.Durability
		fills  string
		places []int
		want   int
	}{
		{pmem.DAX, "x", []int{0, 8, 16}, 8},
		{pmem.DAX, "x", []int{0, 7}, 2},
		{pmem.DAX, "xy", []int{0}, 3},
		{pmem.Page, "x", []int{0, 512}, 4},
		{pmem.Page, "x", []int{0, 8, 511}, 8},
	} {
		if got := outcomes(stored(t, c.d, c.fills), c.places...); len(got) != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestOnlyFlushedLinesAreSafe(t *testing.T) {
	m := stored(t, pmem.DAX, "x")
	if err := m.Persist([]pmem.Span{{Off: 60, Len: 8}}); err != nil {
		t.Fatal(err)
	}
	m.Kill()
	if got := outcomes(m, 0, 127, 128); len(got) != 2 || !got["xxx"] || !got["xx."] {
		t.Fatalf("got %v", got)
	}
}

func TestACutFlushIsNoFlush(t *testing.T) {
	for cut := 1; cut <= 2; cut++ {
		m := stored(t, pmem.DAX, "x")
		m.CutAt(cut)
		if err := m.Persist([]pmem.Span{{Off: 0, Len: 8}}); !errors.Is(err, ErrCut) || len(outcomes(m, 0)) != 2 {
			t.Fatalf("cut %d: %v, %v", cut, err, outcomes(m, 0))
		}
	}
}

func TestAFlipOutlastsAPowerCut(t *testing.T) {
	m := stored(t, pmem.DAX, "x")
	m.Flip(3, 1)
	if got := outcomes(m, 3); len(got) != 2 || !got["y"] || !got["/"] {
		t.Fatalf("got %v", got)
	}
}

func TestAFailedSyncStrandsSectorsUntilTheyAreStoredAgain(t *testing.T) {
	const size = 16 * sectorSize
	m := FromBytes(pmem.Page, make([]byte, size))
	written := bytes.Repeat([]byte("x"), size)
	m.CutAt(2)
	if err := errors.Join(m.Store(0, written), m.Sync(pmem.Span{Len: size})); !errors.Is(err, ErrCut) {
		t.Fatal(err)
	}
	m.Kill()
	if err := m.Sync(pmem.Span{Len: size}); err != nil || !bytes.Equal(m.Bytes(), written) {
		t.Fatalf("the second sync gave %v, or the data is no longer visible", err)
	}
	dropped := m.Clone()
	if err := dropped.Reload(); err != nil || bytes.Equal(dropped.Bytes(), written) {
		t.Fatalf("Reload gave %v, or the data is on the disk", err)
	}
	for off := int64(0); off < size; off += sectorSize {
		if err := m.Store(off, written[:wordSize]); err != nil {
			t.Fatal(err)
		}
	}
	if err := m.Reload(); err != nil || !bytes.Equal(m.Bytes(), written) {
		t.Fatalf("Reload gave %v, or sectors that were stored again are not on the disk", err)
	}
}
