package proposer_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

func TestSteadyWriterTakesOneRoundTrip(t *testing.T) {
	p := newStage(t).Proposer()
	p.Increment().RunsWith(a, b).Want(1)
	p.WantTrips(2)
	p.Increment().Exchanges(a, b).Want(2)
	p.WantTrips(3)
}

func TestReadChangesNothing(t *testing.T) {
	s := newStage(t)
	writer, reader := s.Proposer(), s.Proposer()
	reader.Read().Exchanges(a, b).Want(0)
	s.WantSlotsInUse(0)
	writer.Increment().RunsWith(a, b, c)
	reader.Read().Exchanges(b, c).Want(1)
	writer.Increment().Exchanges(a, b).Want(2)
}

func TestUpdateThatChangesNothingSkipsPhaseTwo(t *testing.T) {
	s := newStage(t)
	s.Proposer().Increment().RunsWith(a, b, c)
	s.Proposer().Start("k", register.Update, look).Exchanges(a, b).Want(1)
}

func TestRememberedValueNeverAnswers(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	s.Proposer().Increment().RunsWith(a, b, c)
	p.Start("k", register.Update, look).WantPending().RunsWith(a, b).Want(2)
}

func TestDuplicateRepliesAreOneAcceptor(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	p.Increment().Exchanges(a, a, a).WantPending()
	s.Proposer().Read().Exchanges(b, b).WantPending()
}

func TestOneDenialAndTwoVotesApplyOnce(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	s.Proposer().Increment().Reaches(a)
	p.Increment().Exchanges(a, b, c).Want(2)
	s.WantValue(2)
}

func TestWriterYieldsToARivalThatCameDuringItsLastWrite(t *testing.T) {
	s := newStage(t)
	p := s.ProposerWith(proposer.Options{Peek: s.acceptors[a].Peek})
	p.Advance(time.Microsecond, register.Time{})
	p.Increment().RunsWith(a, b, c)
	votes := p.Increment().Reaches(a, b, c)
	rival := s.Proposer().Increment().Exchanges(a, b, c)
	p.NoteRival()
	p.Advance(2*time.Microsecond, register.Time{})
	votes.Arrive()
	next := p.Increment()
	p.WantTrips(3)
	rival.Exchanges(a, b, c).Want(3)
	next.Waits().RunsWith(a, b, c).Want(4)
}

func TestRequestsForOneKeyShareAProposal(t *testing.T) {
	p := newStage(t).Proposer()
	first := p.Queue("k", register.Update, increment)
	declined := p.Queue("k", register.Update, look)
	last := p.Increment().RunsWith(a, b)
	first.Want(1)
	declined.Want(1)
	last.Want(2)
	p.WantTrips(2)
	if last.token <= first.token {
		t.Errorf("tokens %d then %d within a batch", first.token, last.token)
	}
}

func TestReadUsesALateReplyInsteadOfWriting(t *testing.T) {
	s := newStage(t)
	writer, reader := s.Proposer(), s.Proposer()
	writer.Increment().RunsWith(a, b, c)
	writer.Increment().Reaches(a)
	read := reader.Read()
	late := read.Reaches(c)
	read.Exchanges(a, b).Waits().WantPending()
	late.Arrive()
	read.Want(1)
	if stats := reader.Stats(); stats.LateReads != 1 || stats.WriteThroughs != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestReadWritesThroughWhatADeadWriterLeft(t *testing.T) {
	for x, wantRetries := range []uint64{0, 1, 1} {
		s := newStage(t)
		writer, reader := s.Proposer(), s.ProposerWith(proposer.Options{ReadRetries: x})
		writer.Increment().RunsWith(a, b, c)
		writer.Increment().Reaches(a)
		reader.Read().RunsWith(a, b).Want(2)
		s.Proposer().Read().RunsWith(b, c).Want(2)
		if got := reader.Stats().ReadRetries; got != wantRetries {
			t.Errorf("X = %d: %d retries, want %d", x, got, wantRetries)
		}
	}
}

func TestTimeoutTellsNotAppliedFromUncertain(t *testing.T) {
	s := newStage(t)
	s.Proposer().Increment().RunsWith(a).WantError(register.ErrUnavailable)
	s.WantValue(0)
	s.Proposer().Increment().Exchanges(b, c).RunsWith(b).WantError(register.ErrUncertain)
}

func TestFullStoreServesTheKeysThatItHas(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	for i := range slots {
		p.Start(strconv.Itoa(i), register.Update, increment).RunsWith(a, b, c).Want(1)
	}
	p.Increment().RunsWith(a, b, c).WantError(register.ErrFull)
	p.Start("k", register.Update, look).RunsWith(a, b, c).Want(0)
	p.Start("0", register.Update, increment).RunsWith(a, b, c).Want(2)
	p.Start("1", register.Update, func(int) int { return 0 }).RunsWith(a, b, c)
	p.Increment().RunsWith(a, b, c).Want(1)
}

func TestTombstoneStaysUntilEveryVoterHasIt(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	p.Delete().RunsWith(a, b).Frees(a, b, c)
	s.WantSlotsInUse(1)
	s.Proposer().Read().RunsWith(b, c).Want(0)
	s.Proposer().Start("k", register.Settle, look).RunsWith(a, b, c)
	s.WantSlotsInUse(0)
}

func TestFloorOutlivesTheSlot(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	first := p.Increment().Exchanges(a, b, c)
	delayedVote := p.sent
	first.Exchanges(a, b, c)
	p.Delete().RunsWith(a, b, c)
	s.deliver(p, delayedVote, []int{a, b, c})
	s.WantValue(0)
	if second := s.Proposer().Increment().RunsWith(b, c); second.token <= first.token {
		t.Errorf("token %d, and %d in the key's next life", first.token, second.token)
	}
}

func TestNewEpochVoidsPromises(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	s.config.Epoch++
	p.SetConfig(s.config, s.config.Roll())
	p.Increment().Exchanges(a, b).WantPending().Exchanges(a, b).Want(2)
}

func TestLateFreeSparesATombstoneThatAPromiseHasShown(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	deleted := p.Delete().Exchanges(a, b, c)
	s.Proposer().Increment().Exchanges(c)
	// Were c to look empty now, later lives of the key could be freed, and the tombstone be written through after them.
	deleted.Frees(a, b, c)
	if s.stores[a].Used() != 0 || s.stores[c].Used() != 1 {
		t.Fatalf("a uses %d slots and c %d, want 0 and 1", s.stores[a].Used(), s.stores[c].Used())
	}
}

func TestAStrayPromiseDoesNotKeepATombstoneForEver(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	stray := s.Proposer()
	stray.Hear(1, s.acceptors[a].Boot(), 1_000_000)
	stray.Increment().Reaches(c)
	p.Delete().RunsWith(a, b, c)
	s.WantSlotsInUse(1)
	p.Start("k", register.Settle, look).RunsWith(a, b, c)
	s.WantSlotsInUse(0)
}

func TestAnIdleKeyIsForgotten(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	for _, idle := range []struct {
		time  time.Duration
		trips int
	}{{time.Minute, 1}, {3 * time.Minute, 2}} {
		p.now, p.Trips = p.now+idle.time, 0
		p.Advance(p.now, register.Time{})
		p.Tick()
		p.Hear(1, s.acceptors[a].Boot(), 0)
		p.Hear(2, s.acceptors[b].Boot(), 0)
		p.Increment().RunsWith(a, b, c)
		p.WantTrips(idle.trips)
	}
	s.WantValue(3)
}
