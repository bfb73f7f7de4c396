package core_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core/coretest"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
)

// forEachWriter runs a test for a voter and for a client, each of which has written often enough to spare C.
func forEachWriter(t *testing.T, test func(*testing.T, *coretest.Stage, *coretest.Member)) {
	for _, name := range []string{"voter", "client"} {
		t.Run(name, func(t *testing.T) {
			s := coretest.New(t)
			s.Tick = 10 * time.Microsecond
			writer := map[string]*coretest.Member{"voter": s.A, "client": s.Client}[name]
			write(t, s, writer, 100, 0)
			s.Run(time.Millisecond)
			test(t, s, writer)
		})
	}
}

// finish returns what the call saw, and how long it took.
func finish(t *testing.T, s *coretest.Stage, call *coretest.Call) (saw string, took time.Duration) {
	t.Helper()
	for ; !call.Ended; took += s.Tick {
		s.Step()
	}
	if call.Err != nil {
		t.Fatal(call.Err)
	}
	return call.Saw, took
}

// write writes count values, each after a pause, and returns the last.
func write(t *testing.T, s *coretest.Stage, writer *coretest.Member, count int, pause time.Duration) (value string) {
	t.Helper()
	for range count {
		s.Run(pause)
		value = fmt.Sprint("value ", writer.Status().Proposer.FastWrites, writer.Status().Proposer.SlowWrites, ";")
		finish(t, s, writer.Start(register.Update, value))
	}
	return value
}

func holds(m *coretest.Member, value string) bool {
	return bytes.Contains(m.Medium.Bytes(), []byte(value))
}

func served(m *coretest.Member) uint64 { return m.Status().Core.Served }

func TestASparedVoterSoonGetsTheLastVoteAndDoesNotReply(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		for pause, most := range map[time.Duration]uint64{0: 10, 400 * time.Microsecond: 30, 3 * time.Millisecond: 200} {
			var replies uint64
			s.Lost = func(from, to *coretest.Member) bool {
				if from == s.C && to == writer {
					replies++
				}
				return false
			}
			before := served(s.C)
			last := write(t, s, writer, 200, pause)
			if !holds(s.A, last) || !holds(s.B, last) {
				t.Fatal("a write was answered before a quorum held it")
			}
			s.Run(time.Millisecond)
			if got := served(s.C) - before; !holds(s.C, last) || got > most || replies > 30 {
				t.Fatalf("with pauses of %v, C got %d requests and sent %d datagrams; it has the last value: %v", pause, got, replies, holds(s.C, last))
			}
		}
	})
}

func TestASparedVoterIsNeverFarBehindASteadyWriter(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		before := served(s.C)
		if write(t, s, writer, 45, 100*time.Microsecond); served(s.C) == before {
			t.Fatal("C got nothing in 5 ms")
		}
	})
}

func TestASparedVoterHearsNothingOfReads(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, reader *coretest.Member) {
		before := served(s.C)
		for range 100 {
			finish(t, s, reader.Start(register.Read, ""))
		}
		if s.Run(10 * time.Millisecond); served(s.C) != before {
			t.Fatalf("C got %d requests", served(s.C)-before)
		}
	})
}

func TestASparedVoterStepsInForASilentOne(t *testing.T) {
	for _, mode := range []register.Mode{register.Read, register.Update} {
		forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
			write(t, s, writer, 1, 0)
			s.CutOff(s.B)
			if _, took := finish(t, s, writer.Start(mode, "without B")); took > 300*time.Microsecond {
				t.Fatalf("mode %d waited %v for B", mode, took)
			}
			if _, took := finish(t, s, writer.Start(mode, "at full speed")); took > 3*s.Tick {
				t.Fatalf("mode %d waited for B again", mode)
			}
		})
	}
}

func TestNobodyIsSparedByACrowd(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		for range 4 {
			writer.Start(register.Update, "one of several")
		}
		if finish(t, s, writer.Start(register.Update, "the fifth")); !holds(s.C, "the fifth") {
			t.Fatal("C was spared")
		}
	})
}

func TestTheQuickestQuorumIsFoundAnew(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		s.CutOff(s.B)
		write(t, s, writer, 1, 0)
		s.CutOff()
		write(t, s, writer, 110, time.Millisecond)
		if last := write(t, s, writer, 1, 0); !holds(s.B, last) || holds(s.C, last) {
			t.Fatal("B answers first again, and is still spared")
		}
	})
}

func TestADeleteFreesTheSlotOfASparedVoter(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		finish(t, s, writer.Start(register.Update, ""))
		s.Run(time.Millisecond)
		for _, m := range []*coretest.Member{s.A, s.B, s.C} {
			if used := m.Status().Used; used != 0 {
				t.Fatalf("a voter has %d slots in use", used)
			}
		}
	})
}

func TestNobodyIsSparedOnAKeyThatAnotherReads(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		finish(t, s, s.C.Start(register.Read, ""))
		// Even this reader, who spares a voter itself and finds another behind, does not wait for a timer.
		last := write(t, s, writer, 1, 0)
		if saw, took := finish(t, s, s.C.Start(register.Read, "")); saw != last || took > 6*s.Tick {
			t.Fatalf("C read %q in %v", saw, took)
		}
		for range 5 {
			last = write(t, s, writer, 1, 0)
			if s.Step(); !holds(s.C, last) {
				t.Fatal("C lacks the last write")
			}
		}
	})
}

func TestAReadThatFindsAVoterBehindAsksTheRestAtOnce(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		for range 50 {
			finish(t, s, s.C.Start(register.Read, ""))
		}
		s.CutOff(s.C)
		last := write(t, s, writer, 2, 0)
		s.CutOff()
		if saw, took := finish(t, s, s.C.Start(register.Read, "")); saw != last || took > 6*s.Tick || s.C.Status().Proposer.WriteThroughs > 0 {
			t.Fatalf("C read %q in %v: %+v", saw, took, s.C.Status().Proposer)
		}
	})
}

func TestNobodyIsSparedOnAWatchedKey(t *testing.T) {
	forEachWriter(t, func(t *testing.T, s *coretest.Stage, writer *coretest.Member) {
		s.C.Watches().Next(&watch.Feed{Prefix: "k"}, func(watch.News) {})
		s.Run(time.Millisecond)
		for range 5 {
			last := write(t, s, writer, 1, 0)
			if s.Step(); !holds(s.C, last) {
				t.Fatal("the watcher's replica lacks the last write")
			}
		}
	})
}
