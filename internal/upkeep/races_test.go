package upkeep

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

const value = "the chosen value"

// chosenByTwo has a and b choose the value, while c gets no slot for it.
func chosenByTwo(t *testing.T) *stage {
	s := newStage(t)
	s.cutOff(s.c)
	write := s.b.start(register.Update, value)
	if s.run(50 * time.Millisecond); !write.ended || write.Err != nil {
		t.Fatalf("the first write: %+v", write)
	}
	s.cutOff()
	return s
}

func TestRepairedSlotDoesNotCompleteAnOlderRead(t *testing.T) {
	s := chosenByTwo(t)
	s.a.medium.Flip(int64(bytes.Index(s.a.medium.Bytes(), []byte(value))), 1)
	s.a.Scrub(16)
	if len(s.a.Damage()) != 1 {
		t.Fatalf("damage: %+v", s.a.Damage())
	}
	// The client hears "no slot" from c in the repair's first epoch, and then only a, once its slot is discarded.
	var read *call
	s.a.afterAwait = func() {
		if read == nil && s.a.Config().Epoch == 2 {
			s.run(500 * time.Millisecond)
			s.lost = func(from, to *member) bool { return from == s.b && to == s.client }
			read = s.client.start(register.Read, "")
			s.run(3 * time.Millisecond)
			s.lost = func(from, to *member) bool { return from != s.a && to == s.client }
		}
		if s.a.Upkeep().Repaired == 1 {
			s.run(500 * time.Millisecond)
		}
	}
	if err := repair(s.a, s.a.Status(), slices.Clone(s.a.Damage())); err != nil || len(s.a.Damage()) != 0 {
		t.Fatalf("repair: %v, leaving %+v", err, s.a.Damage())
	}
	s.cutOff()
	if s.run(time.Second); !read.ended || read.Err != nil || read.saw != value {
		t.Fatalf("the read saw %q; ended: %v, with error %v", read.saw, read.ended, read.Err)
	}
}

func TestListingKeepsAKeyWhoseDeleteWasNotChosen(t *testing.T) {
	s := chosenByTwo(t)
	s.cutOff(s.a, s.c)
	s.b.start(register.Update, "")
	s.run(10 * time.Millisecond)
	s.lost = func(from, to *member) bool { return from == s.a || to == s.a || from == s.b && to == s.c }
	listing, err := List(s.client, 0, paxos.HashLimit, 10)
	if keys := listing.Candidates(); err != nil || len(keys) != 1 {
		t.Fatalf("listed %q, with error %v", keys, err)
	}
}
