package pmem_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func fileWith(t *testing.T, b []byte) string {
	path := filepath.Join(t.TempDir(), "a.rmw")
	succeed(t, os.WriteFile(path, b, 0o600))
	return path
}

func openFile(t testing.TB, path string, o pmem.Options) *pmem.Store {
	t.Helper()
	s, err := pmem.Open(path, o)
	succeed(t, err)
	t.Cleanup(func() { _ = s.Close() }) // Some tests make it fail.
	return s
}

func TestAFileIsCreatedGrownAndReopened(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "directory")
	path := filepath.Join(dir, "a.rmw")
	s := openFile(t, path, smallStore)
	m := populate(s)
	succeed(t, s.Close())
	for _, o := range []pmem.Options{{}, {Durability: pmem.Volatile}, {Durability: pmem.Volatile, Registers: 600}, {Durability: pmem.Page}} {
		m.store = openFile(t, path, o)
		succeed(t, m.verify(m.store))
		if m.store.Distrust() != "" || m.store.MaxValue() != largeValue || (m.store.Durability() == pmem.Volatile) != (o.Durability == pmem.Volatile) {
			t.Fatalf("%+v: %v, MaxValue %d, Distrust %q", o, m.store.Durability(), m.store.MaxValue(), m.store.Distrust())
		}
		m.vote("a", largeValue)
		m.acknowledge(m.store.Close())
	}
	if report := must(pmem.Check(path)); !report.OK() || report.Registers != 600 || report.Used != 3 {
		t.Fatalf("%+v", report)
	}
	if mode, files := must(os.Stat(path)).Mode(), must(os.ReadDir(dir)); mode != 0o600 || len(files) != 1 {
		t.Fatalf("mode %v, directory %v", mode, files)
	}
}

func TestTheDraftOfACutCreationIsReused(t *testing.T) {
	dir := t.TempDir()
	succeed(t, os.WriteFile(filepath.Join(dir, ".a.rmw.creating"), bytes.Repeat([]byte("x"), 100_000), 0o600))
	s := openFile(t, filepath.Join(dir, "a.rmw"), smallStore)
	if succeed(t, audit(s, contents{})); len(must(os.ReadDir(dir))) != 1 {
		t.Fatal("the draft was left behind")
	}
}

func TestRefusalsNameTheWayOutAndChangeNothing(t *testing.T) {
	medium, m := populated(pmem.Page)
	succeed(t, m.store.Close())
	whole := medium.Bytes()
	patched := func(patch func(b []byte)) []byte {
		b := slices.Clone(whole)
		patch(b)
		patch(b[20480:])
		return b
	}
	newer := patched(func(b []byte) {
		b[16] = 3
		binary.LittleEndian.PutUint64(b[8:], xxh3.Hash(b[16:24+b[20]]))
	})
	for name, c := range map[string]struct {
		bytes []byte
		o     pmem.Options
		want  string
	}{
		"empty":           {nil, pmem.Options{}, "is empty; remove it"},
		"not ours":        {[]byte("hello"), pmem.Options{FormatDevice: true}, "not an rmwpaxos data file"},
		"zeros":           {make([]byte, 1<<16), pmem.Options{}, "not an rmwpaxos data file"},
		"truncated":       {whole[:len(whole)-1], pmem.Options{}, "member replace NAME"},
		"only a stump":    {whole[:30], pmem.Options{}, "truncated"},
		"no header":       {patched(func(b []byte) { b[30]++ }), pmem.Options{}, "member replace NAME"},
		"no record":       {patched(func(b []byte) { b[600]++ }), pmem.Options{}, "member replace NAME"},
		"no ring":         {slices.Concat(whole[:18432], make([]byte, 8), whole[18440:30720], make([]byte, 8), whole[30728:]), pmem.Options{}, "lost the place of its ring"},
		"no space":        {whole, pmem.Options{ValueRoom: pmem.MaxValueRoom}, "needs 1.02TiB more, and its disk has"},
		"newer":           {newer, pmem.Options{}, "format version 3, and this rmwpaxos reads versions up to 2"},
		"fewer registers": {whole, pmem.Options{Registers: 3}, "has 4 registers"},
		"other max value": {whole, pmem.Options{MaxValue: 64}, "up to 700 bytes, not --max-value 64"},
		"huge value":      {whole, pmem.Options{MaxValue: 1 << 20}, "out of range"},
		"negative":        {whole, pmem.Options{Registers: -1}, "out of range"},
		"no DAX":          {whole, pmem.Options{Durability: pmem.DAX}, "--durability page"},
	} {
		t.Run(name, func(t *testing.T) {
			path := fileWith(t, c.bytes)
			_, err := pmem.Open(path, c.o)
			if wantError(t, err, c.want); !bytes.Equal(must(os.ReadFile(path)), c.bytes) {
				t.Fatal("the file changed")
			}
		})
	}
}

func TestAFailedCreationLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	_, err := pmem.Open(filepath.Join(dir, "a.rmw"), pmem.Options{Durability: pmem.DAX})
	wantError(t, err, "without DAX", "-o dax")
	_, err = pmem.Open(filepath.Join(dir, "a.rmw"), pmem.Options{ValueRoom: pmem.MaxValueRoom, Durability: pmem.Volatile})
	wantError(t, err, "needs 1.02TiB, and its disk has", "free", "--value-room")
	_, err = pmem.Open(dir, smallStore)
	wantError(t, err, "neither a regular file nor a DAX device", "give the path of a file")
	if files := must(os.ReadDir(dir)); len(files) > 0 {
		t.Fatalf("left %v", files)
	}
}

func TestAnOpenFileIsLocked(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.rmw")
	s := openFile(t, path, smallStore)
	_, err := pmem.Open(path, smallStore)
	wantError(t, err, path, "locked")
	_, err = pmem.OpenReadOnly(path)
	wantError(t, err, "locked")
	succeed(t, s.Close())

	s = must(pmem.OpenReadOnly(path))
	s.Take([]byte("a"), paxos.Round{N: 1})
	wantError(t, s.Close(), "read-only")
}

func TestTruncationUnderTheStoreIsDamageAndNoCrash(t *testing.T) {
	for _, d := range []pmem.Durability{pmem.Page, pmem.Volatile} {
		path := filepath.Join(t.TempDir(), "a.rmw")
		m := populate(openFile(t, path, pmem.Options{Registers: 4, MaxValue: largeValue, Durability: d}))
		m.promise("b")
		succeed(t, os.Truncate(path, 0))
		if r := lookUp(m.store, "a"); r.presence != pmem.Damaged {
			t.Fatalf("%v: the key is %v", d, r)
		}
		wantError(t, m.store.Persist(), "truncated")
	}
}

func TestCheckNamesEachDamageAndChangesNothing(t *testing.T) {
	medium, m := populated(pmem.Page)
	succeed(t, m.store.Close())
	const secondValueOfSlot2, firstAnchor = cellsAt + 2*512, 118784
	for _, off := range []int64{30, 21100, 9216, directoryAt + 2*8, firstHeadAt, secondValueOfSlot2, firstHeadAt + 3*512, firstAnchor} {
		medium.Flip(off, 0x10)
	}
	path := fileWith(t, medium.Bytes())
	report := must(pmem.Check(path))
	var got []string
	for _, p := range report.Problems {
		got = append(got, p.String())
	}
	const mended, repaired = "; nothing is lost, and a running replica mends it", "; a running replica repairs it from the others"
	want := []string{
		"damaged ring block at byte 118784" + mended,
		"damaged head of the config register at byte 9216" + repaired,
		"damaged head of slot 1 at byte 36864" + repaired,
		"damaged value of slot 2 at byte 46080" + repaired,
		"damaged directory entry of slot 3 at byte 32784" + mended,
		"damaged free head of slot 4 at byte 38400" + mended,
		"damaged header copy at byte 0" + mended,
		"damaged record copy at byte 20992" + mended,
	}
	if report.OK() || !slices.Equal(got, want) {
		t.Fatalf("got %q", got)
	}
	if !bytes.Equal(must(os.ReadFile(path)), medium.Bytes()) {
		t.Fatal("Check changed the file")
	}

	s := openFile(t, path, pmem.Options{})
	scrubAll(s)
	for _, d := range s.Damage() {
		s.Discard(d.Slot)
	}
	succeed(t, s.Close())
	if report := must(pmem.Check(path)); !report.OK() {
		t.Fatalf("after healing: %v", report.Problems)
	}
}

func TestTheHotPathDoesNotAllocate(t *testing.T) {
	s := openFile(t, filepath.Join(t.TempDir(), "a.rmw"), pmem.Options{Registers: 8, Durability: pmem.Volatile})
	key, state, buffer := []byte("a"), paxos.State{Value: make([]byte, 500)}, make([]byte, 500)
	allocations := testing.AllocsPerRun(100, func() {
		slot, _ := s.Take(key, paxos.Round{N: 1})
		s.Vote(slot, paxos.Round{N: 1}, &state)
		s.SetRecord(buffer)
		succeed(t, s.Persist())
		s.Find(key)
		s.AppendValue(buffer[:0], slot)
		s.Promise(slot, paxos.Round{N: 3})
		s.Walk(0, func(pmem.Entry) bool { return true })
		s.Scrub(10)
		s.RaiseFloor(s.Floor() + 1)
		s.Free(slot)
		succeed(t, s.Persist())
	})
	if allocations > 0 {
		t.Fatalf("%v allocations", allocations)
	}
}
