package proposer_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// chosenUnawares has an increment chosen by a and b, whose replies are lost. It makes the counter 2.
func chosenUnawares(s *stage, mode register.Mode) *call {
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	r := p.Start("k", mode, increment)
	r.Reaches(a, b)
	return r
}

func incrementTwice(s *stage) {
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	p.Increment().RunsWith(a, b, c)
}

func TestWriteThroughStillReportsThePredecessor(t *testing.T) {
	s := newStage(t)
	first := chosenUnawares(s, register.Update)
	s.Proposer().Increment().Exchanges(a, b).Reaches(a)
	s.ProposerWith(proposer.Options{ReadRetries: 0}).Read().Exchanges(a, b).Waits().Exchanges(a, b).RunsWith(b, c).Want(3)
	s.Proposer().Increment().RunsWith(b, c).Want(4)
	first.RunsWith(b, c).Want(2)
	s.WantValue(4)
}

func TestRepliesRepeatWhatWasLearned(t *testing.T) {
	s := newStage(t)
	first := chosenUnawares(s, register.Update)
	incrementTwice(s)
	first.RunsWith(b, c).Want(2)
	s.WantValue(4)
}

func TestAcceptorsThatForgotLeaveItUncertain(t *testing.T) {
	s := newStage(t)
	first := chosenUnawares(s, register.Update)
	incrementTwice(s)
	s.Restart(a, b, c)
	first.RunsWith(a, b, c).WantError(register.ErrUncertain)
	s.WantValue(4)
}

func TestAtLeastOnceAppliesAgainInstead(t *testing.T) {
	s := newStage(t)
	first := chosenUnawares(s, register.UpdateAtLeastOnce)
	incrementTwice(s)
	s.Restart(a, b, c)
	first.RunsWith(a, b, c).Want(5)
}

func TestOneRestartLeavesEnoughWitnesses(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	lost := p.Increment()
	incrementTwice(s)
	s.Restart(a)
	lost.RunsWith(a, b, c).Want(4)
}

func TestRetryOnTheSameBaseDoesNotRunTheUpdateAgain(t *testing.T) {
	s := newStage(t)
	p := s.Proposer()
	p.Increment().RunsWith(a, b, c)
	s.Proposer().Increment().Reaches(a, b, c)
	if r := p.Increment().RunsWith(a, b, c).Want(2); r.runs != 1 {
		t.Errorf("the update ran %d times", r.runs)
	}
}

func TestKeyThatLivedAndDiedIsNotWrittenAgain(t *testing.T) {
	for _, restart := range []bool{false, true} {
		s := newStage(t)
		first := s.Proposer().Increment().Exchanges(a, b, c)
		first.Reaches(a, b)
		s.Proposer().Delete().RunsWith(a, b, c)
		s.WantSlotsInUse(0)
		if restart {
			s.Restart(a, b, c)
			first.RunsWith(a, b, c).WantError(register.ErrUncertain)
		} else {
			first.RunsWith(a, b, c).Want(1)
		}
		s.WantValue(0)
	}
}

func TestRetryOnAnAbsentKeyGetsAFreshToken(t *testing.T) {
	s := newStage(t)
	delayed := s.Proposer().Increment().Exchanges(a, b, c)
	rival := s.Proposer()
	between := rival.Increment().RunsWith(a, b, c)
	rival.Delete().RunsWith(a, b, c)
	if delayed.RunsWith(a, b, c).Want(1); delayed.token <= between.token {
		t.Errorf("token %d came after token %d", delayed.token, between.token)
	}
}
