package upkeep

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core/coretest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const value = "the chosen value"

// chosenByTwo has a and b choose the value, while c gets no slot for it.
func chosenByTwo(t *testing.T) *coretest.Stage {
	s := coretest.New(t)
	s.CutOff(s.C)
	write := s.B.Start(register.Update, value)
	if s.Run(50 * time.Millisecond); !write.Ended || write.Err != nil {
		t.Fatalf("the first write: %+v", write)
	}
	s.CutOff()
	return s
}

func TestRepairedSlotDoesNotCompleteAnOlderRead(t *testing.T) {
	s := chosenByTwo(t)
	s.A.Medium.Flip(int64(bytes.Index(s.A.Medium.Bytes(), []byte(value))), 1)
	s.A.Scrub(16)
	if len(s.A.Damage()) != 1 {
		t.Fatalf("damage: %+v", s.A.Damage())
	}
	// The client hears "no slot" from c in the repair's first epoch, and then only a, once its slot is discarded.
	var read *coretest.Call
	s.A.AfterAwait = func() {
		if read == nil && s.A.Config().Epoch == 2 {
			s.Run(500 * time.Millisecond)
			s.Lost = func(from, to *coretest.Member) bool { return from == s.B && to == s.Client }
			read = s.Client.Start(register.Read, "")
			s.Run(3 * time.Millisecond)
			s.Lost = func(from, to *coretest.Member) bool { return from != s.A && to == s.Client }
		}
		if s.A.Upkeep().Repaired == 1 {
			s.Run(500 * time.Millisecond)
		}
	}
	if err := repair(s.A, s.A.Status(), slices.Clone(s.A.Damage())); err != nil || len(s.A.Damage()) != 0 {
		t.Fatalf("repair: %v, leaving %+v", err, s.A.Damage())
	}
	s.CutOff()
	if s.Run(time.Second); !read.Ended || read.Err != nil || read.Saw != value {
		t.Fatalf("the read saw %q; ended: %v, with error %v", read.Saw, read.Ended, read.Err)
	}
}

func TestListingKeepsAKeyWhoseDeleteWasNotChosen(t *testing.T) {
	s := chosenByTwo(t)
	s.CutOff(s.A, s.C)
	s.B.Start(register.Update, "")
	s.Run(10 * time.Millisecond)
	s.Lost = func(from, to *coretest.Member) bool { return from == s.A || to == s.A || from == s.B && to == s.C }
	listing, err := List(s.Client, 0, paxos.HashLimit, 10)
	if keys := listing.Candidates(); err != nil || len(keys) != 1 {
		t.Fatalf("listed %q, with error %v", keys, err)
	}
}
