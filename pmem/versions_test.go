package pmem_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"io"
	"os"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

var writeGolden = flag.Bool("write-golden", false, "write the golden file of a new format version")

func golden(name string) []byte {
	return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile("testdata/" + name + ".rmw.gz")))))))
}

// The file of version 2 has lost power, so its last batches are only in its ring.
func TestGoldenFiles(t *testing.T) {
	medium, m := populated(pmem.Page)
	succeed(t, medium.Reload())
	m.vote(longKey, largeValue)
	m.persist()
	medium.LoseUnflushed()
	if *writeGolden {
		var b bytes.Buffer
		w := gzip.NewWriter(&b)
		must(w.Write(medium.Bytes()))
		succeed(t, w.Close())
		succeed(t, os.WriteFile("testdata/v2.rmw.gz", b.Bytes(), 0o644))
	}
	if !bytes.Equal(golden("v2"), medium.Bytes()) {
		t.Error("the same operations now write other bytes: does the format need a new version?")
	}
	_, first := populated(pmem.Page)
	for version, m := range map[int]*model{1: first, 2: m} {
		b := golden("v" + string(rune('0'+version)))
		path := fileWith(t, b)
		readOnly := must(pmem.OpenReadOnly(path))
		succeed(t, errors.Join(m.verify(readOnly), readOnly.Close()))
		if report := must(pmem.Check(path)); !report.OK() || report.FormatVersion != version || !bytes.Equal(must(os.ReadFile(path)), b) {
			t.Fatalf("version %d: %+v, or reading changed the file", version, report)
		}
		for _, d := range []pmem.Durability{pmem.Page, pmem.Volatile} {
			path := fileWith(t, b)
			s := openFile(t, path, pmem.Options{Durability: d})
			succeed(t, errors.Join(m.verify(s), s.Close()))
			if report := must(pmem.Check(path)); !report.OK() || report.FormatVersion != pmem.FormatVersion {
				t.Fatalf("version %d after a start with %v: %+v", version, d, report)
			}
		}
	}
}

func TestEveryCutOfAMigration(t *testing.T) {
	for _, d := range lastingModes {
		_, m := populated(d)
		atEveryCut(pmemtest.FromBytes(d, golden("v1")), func(medium *pmemtest.Medium, cut int) {
			medium.CutAt(cut)
			_, _ = pmem.OpenMedium(medium, smallStore) // It is there to be cut.
			afterCrashes(t, medium, smallStore, cut, m.verify)
		})
	}
}

func TestAFirstVersionDeviceNeedsNoMoreSpace(t *testing.T) {
	medium := pmemtest.FromBytes(pmem.DAX, golden("v1-groups"))
	medium.Limit(medium.Size())
	s := must(pmem.OpenMedium(medium, pmem.Options{Registers: 1100, MaxValue: 200}))
	fill(t, s, 1090, 1100, 200)
	wantFilled(t, s, 1100, 200)
}

func TestAFirstVersionFileWithoutSpaceForARingStaysAsItIs(t *testing.T) {
	medium := pmemtest.FromBytes(pmem.Page, golden("v1"))
	medium.Limit(medium.Size())
	if _, err := pmem.OpenMedium(medium, smallStore); !errors.Is(err, pmem.ErrNoSpace) || !bytes.Equal(medium.Bytes(), golden("v1")) {
		t.Fatalf("got %v, or the file changed", err)
	}
}

func TestAFirstVersionFileGrows(t *testing.T) {
	for _, d := range lastingModes {
		medium := pmemtest.FromBytes(d, golden("v1-groups"))
		s := must(pmem.OpenMedium(medium, pmem.Options{Registers: 2000}))
		fill(t, s, 1090, 2000, 200)
		wantFilled(t, s, 2000, 200)

		s.Grow(pmem.Size{Registers: 2100, ValueRoom: pmem.FullRoom(2100, 600)})
		s.SetMaxValue(600)
		fill(t, s, 2000, 2100, 600)
		for _, size := range []int{600, 200, 8} {
			refill(t, s, 2100, size)
			medium.PowerCut(newRand(size))
			s = must(pmem.OpenMedium(medium, pmem.Options{Registers: 2000, MaxValue: 200}))
			wantFilled(t, s, 2100, size)
		}
		if used := s.Usage().ValueUsed; used != 0 {
			t.Fatalf("%v: small values take %d bytes of cells", d, used)
		}
	}
}
