package core_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core/coretest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// steadyWriter is a stage where A has written often enough for C to trail.
func steadyWriter(t *testing.T) *coretest.Stage {
	s := coretest.New(t)
	s.Tick = 10 * time.Microsecond
	write(t, s, 100, 0)
	return s
}

// write has A write count values, each after a pause, and returns the last.
func write(t *testing.T, s *coretest.Stage, count int, pause time.Duration) (value string) {
	t.Helper()
	for range count {
		s.Run(pause)
		value = fmt.Sprint("value ", s.A.Status().Proposer.FastWrites, ";")
		call := s.A.Start(register.Update, value)
		for !call.Ended {
			s.Step()
		}
		if call.Err != nil {
			t.Fatal(call.Err)
		}
	}
	return value
}

func holds(m *coretest.Member, value string) bool {
	return bytes.Contains(m.Medium.Bytes(), []byte(value))
}

func TestATrailingVoterGetsEveryVoteInFewDatagrams(t *testing.T) {
	for pause, most := range map[time.Duration]int{0: 50, 400 * time.Microsecond: 200} {
		s := steadyWriter(t)
		datagrams := 0
		s.Lost = func(from, to *coretest.Member) bool {
			if from == s.A && to == s.C {
				datagrams++
			}
			return false
		}
		last := write(t, s, 1000, pause)
		if !holds(s.A, last) || !holds(s.B, last) {
			t.Fatal("a write was answered before a quorum held it")
		}
		s.Run(4 * time.Millisecond)
		if b, c := s.B.Status().Core.Served, s.C.Status().Core.Served; !holds(s.C, last) || b != c || datagrams > most {
			t.Fatalf("with pauses of %v, B got %d requests, and C %d in %d datagrams; C has the last: %v", pause, b, c, datagrams, holds(s.C, last))
		}
	}
}

func TestATrailingVoterStepsInForASilentOne(t *testing.T) {
	s := steadyWriter(t)
	s.CutOff(s.B)
	call := s.A.Start(register.Update, "without B")
	if s.Run(400 * time.Microsecond); !call.Ended || call.Err != nil {
		t.Fatalf("the write waits for B: %+v", call)
	}
	call = s.A.Start(register.Update, "at full speed")
	if s.Run(3 * s.Tick); !call.Ended {
		t.Fatal("the next write waits for B again")
	}
}

func TestNoVoterTrailsWhileAnotherProposerIsAtWork(t *testing.T) {
	s := steadyWriter(t)
	s.Client.Start(register.Read, "")
	s.Run(100 * time.Microsecond)
	if last := write(t, s, 10, 0); !holds(s.C, last) {
		t.Fatal("C lacks the last write")
	}
}
