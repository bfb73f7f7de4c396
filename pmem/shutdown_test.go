package pmem_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

func reboot(medium *pmemtest.Medium, dimms pmem.DIMMs) {
	medium.PowerCut(rand.New(rand.NewPCG(1, 2)))
	medium.SetDIMMs(dimms)
}

func TestWhichShutdownsAreDistrusted(t *testing.T) {
	counted, uncounted := pmem.DIMMs{Identity: 7, Stamp: 4}, pmem.DIMMs{Identity: 7}
	const dirty, unsaved = "flushed data may be lost", "failed to save"
	for name, c := range map[string]struct {
		before, after        pmem.DIMMs
		whenOpen, whenClosed string
	}{
		"a clean shutdown":                  {counted, counted, "", ""},
		"the count rises":                   {counted, pmem.DIMMs{Identity: 7, Stamp: 5}, dirty, ""},
		"the count wraps":                   {counted, pmem.DIMMs{Identity: 7, Stamp: 1}, dirty, ""},
		"the count appears":                 {uncounted, counted, "", ""},
		"a flush fails":                     {uncounted, pmem.DIMMs{Identity: 7, FlushFailed: true}, dirty, ""},
		"a flush fails again":               {pmem.DIMMs{Identity: 7, FlushFailed: true}, pmem.DIMMs{Identity: 7, FlushFailed: true}, dirty, ""},
		"a save fails":                      {uncounted, pmem.DIMMs{Identity: 7, SaveFailed: true}, unsaved, unsaved},
		"the file moves to other DIMMs":     {counted, pmem.DIMMs{Identity: 8, Stamp: 9, FlushFailed: true, SaveFailed: true}, "", ""},
		"the file moves to a disk":          {counted, pmem.DIMMs{}, "", ""},
		"the file moves from a disk to one": {pmem.DIMMs{}, pmem.DIMMs{Identity: 8, Stamp: 9, SaveFailed: true}, "", ""},
	} {
		for _, d := range lastingModes {
			for closed, want := range map[bool]string{false: c.whenOpen, true: c.whenClosed} {
				medium := pmemtest.New(d)
				medium.SetDIMMs(c.before)
				s := must(pmem.OpenMedium(medium, smallStore))
				succeed(t, s.Reset(1))
				if closed {
					succeed(t, s.Close())
				}
				reboot(medium, c.after)
				s = must(pmem.OpenMedium(medium, smallStore))
				if got := s.Distrust(); !strings.Contains(got, want) || (got == "") != (want == "") {
					t.Errorf("%s, with %v, closed %t: Distrust is %q, want %q", name, d, closed, got, want)
				}
				// The firmware goes on saying the same until the next boot.
				succeed(t, s.Reset(2))
				medium.Kill()
				if got := must(pmem.OpenMedium(medium, smallStore)).Distrust(); got != "" {
					t.Errorf("%s, with %v, closed %t: after a reset and a kill, Distrust is %q", name, d, closed, got)
				}
			}
		}
	}
}

func TestAFileIsMarkedAsOpenAgainByEachStart(t *testing.T) {
	medium, m := populated(pmem.DAX)
	succeed(t, m.store.Close())
	must(pmem.OpenMedium(medium, smallStore))
	medium.DirtyShutdown()
	if must(pmem.OpenMedium(medium, smallStore)).Distrust() == "" {
		t.Error("it is trusted")
	}
}

func TestAFirstVersionFileGoesByTheCountAlone(t *testing.T) {
	for dimms, trusted := range map[pmem.DIMMs]bool{
		{Identity: 9, Stamp: 1}: true, {Identity: 9, FlushFailed: true}: true, {Identity: 9, Stamp: 2}: false,
	} {
		medium := pmemtest.FromBytes(pmem.DAX, golden("v1"))
		medium.SetDIMMs(dimms)
		for range 2 {
			if got := must(pmem.OpenMedium(medium, smallStore)).Distrust(); (got == "") != trusted {
				t.Errorf("on %+v, Distrust is %q", dimms, got)
			}
		}
	}
}

// cached keeps what a dirty shutdown may leave where the platform promises to save the CPU's caches, and fails to.
type cached struct {
	*pmemtest.Medium
	settled []byte
}

func (c *cached) Settle(span pmem.Span) error {
	c.settled = append(c.settled, make([]byte, len(c.Bytes())-len(c.settled))...)
	copy(c.settled[span.Off:][:span.Len], c.Bytes()[span.Off:])
	return nil
}

// afterDirtyShutdown has only what was settled, and of the rest the first bytes.
func (c *cached) afterDirtyShutdown(arrived int) *pmem.Store {
	medium := pmemtest.FromBytes(pmem.DAX, slices.Concat(c.Bytes()[:arrived], c.settled[arrived:]))
	medium.DirtyShutdown()
	return must(pmem.OpenMedium(medium, smallStore))
}

func TestNeitherMarkRunsAheadOfTheData(t *testing.T) {
	medium, m := populated(pmem.DAX)
	succeed(t, m.store.Close())
	c := &cached{medium, slices.Clone(medium.Bytes())}
	m.store = must(pmem.OpenMedium(c, smallStore))
	m.vote("a", 20)
	m.persist()
	if c.afterDirtyShutdown(0).Distrust() == "" {
		t.Error("the mark of the open file was lost, and with it a vote")
	}
	succeed(t, m.store.Close())
	s := c.afterDirtyShutdown(directoryAt)
	if err := m.verify(s); err != nil || s.Distrust() != "" {
		t.Errorf("the closed file has %v, and Distrust is %q", err, s.Distrust())
	}
}
