//go:build linux

package main

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// inTurn makes operations follow one another.
func inTurn(history ...operation) []operation {
	for i := range history {
		history[i].began, history[i].ended = time.Unix(int64(2*i), 0), time.Unix(int64(2*i+1), 0)
	}
	return history
}

func incremented(o outcome, sum string) operation {
	return operation{request: request{verb: increment}, outcome: o, reply: sum}
}

func appended(o outcome, serial int, length string) operation {
	return operation{request: request{verb: extend, value: entry(serial)}, outcome: o, reply: length}
}

func saw(value string) operation { return operation{reply: value} }

func TestHistoriesAreJudgedAndDrawn(t *testing.T) {
	for name, c := range map[string]struct {
		history []operation
		legal   bool
	}{
		"in doubt, applied late":    {inTurn(incremented(uncertain, ""), saw(""), saw("1")), true},
		"in doubt, never applied":   {inTurn(incremented(uncertain, ""), saw("")), true},
		"in doubt, applied twice":   {inTurn(incremented(uncertain, ""), saw("2")), false},
		"refused, yet applied":      {inTurn(incremented(refused, ""), saw("1")), false},
		"lost":                      {inTurn(incremented(succeeded, "1"), saw("")), false},
		"append in doubt, late":     {inTurn(appended(uncertain, 1, ""), appended(succeeded, 2, "3"), saw("[2][1]")), true},
		"append in doubt, too soon": {inTurn(appended(succeeded, 2, "6"), appended(uncertain, 1, ""), saw("[1][2]")), false},
	} {
		view := filepath.Join(t.TempDir(), "view.html")
		err := checkLinearizable(c.history, view)
		if _, noView := os.Stat(view); (err == nil) != c.legal || (noView != nil) != c.legal {
			t.Errorf("%s: %v; the view: %v", name, err, noView)
		}
	}
}

func TestLedgerHoldsWhatTheOutcomeAllows(t *testing.T) {
	for o, legal := range [outcomes][3]bool{succeeded: {1: true}, refused: {0: true}, uncertain: {true, true}, unsent: {0: true}} {
		for times, ledger := range []string{"[11]", "[1]", "[1][2][1]"} {
			if err := new(ledgers).check([]operation{appended(outcome(o), 1, "")}, ledger); (err == nil) != legal[times] {
				t.Errorf("outcome %d, applied %d times: %v", o, times, err)
			}
		}
	}
}

func TestCounterMustAddUp(t *testing.T) {
	for value, legal := range map[string]bool{"": false, "1": true, "2": true, "3": false} {
		var c counter
		if c.record(incremented(succeeded, "1")) != nil || c.record(incremented(uncertain, "")) != nil || c.record(incremented(refused, "")) != nil {
			t.Fatal("a legal increment was rejected")
		}
		if err := c.check(value); (err == nil) != legal {
			t.Errorf("value %q: %v", value, err)
		}
		if c.record(incremented(succeeded, "1")) == nil {
			t.Error("a sum was accepted twice")
		}
	}
}

func TestMemoryMayWarmUpButNotGrow(t *testing.T) {
	for sizes, flat := range map[[periods]int]bool{{1, 5, 9, 9, 9, 9, 9, 9}: true, {3, 4, 5, 6, 7, 8, 9, 10}: false, {}: false} {
		s := &series{slack: mebibyte}
		for i, size := range sizes {
			s.samples[i] = []int{size * mebibyte}
		}
		if err := (memory{s}).verify(); (err == nil) != flat {
			t.Errorf("%v: %v", sizes, err)
		}
	}
}

func TestVotersMustMatchTheResultOfAChange(t *testing.T) {
	before, after, other := voters{"a": "1", "b": "2"}, voters{"a": "1", "b": "3"}, voters{"a": "1", "b": "4"}
	seen := []configuration{{before, before}, {before, after}, {after, after}, {before, other}, {other, other}}
	for result, verdicts := range map[outcome][]string{
		succeeded: {"wrong", "wrong", "complete", "wrong", "wrong"},
		refused:   {"unchanged", "wrong", "wrong", "wrong", "wrong"},
		uncertain: {"unchanged", "under way", "complete", "wrong", "wrong"},
	} {
		for i, want := range verdicts {
			got := "unchanged"
			switch complete, err := judge(result, before, after, seen[i]); {
			case errors.Is(err, errUnderWay):
				got = "under way"
			case err != nil:
				got = "wrong"
			case complete:
				got = "complete"
			}
			if got != want {
				t.Errorf("result %d with %v: %s, not %s", result, seen[i], got, want)
			}
		}
	}
}
