package libraries

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
)

func TestTheManualHasTheGoSetUpsThatAreRun(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/failover.md")
	source, sourceErr := os.ReadFile("golang.go")
	if err := errors.Join(err, sourceErr); err != nil {
		t.Fatal(err)
	}
	blocks := strings.Split(string(manual), "```go\n")[1:]
	for _, block := range blocks {
		code, _, _ := strings.Cut(block, "\n```")
		if body := "{\n\t" + strings.ReplaceAll(code, "\n", "\n\t") + "\n}\n"; !strings.Contains(string(source), body) {
			t.Errorf("golang.go has no function with the body\n%s", code)
		}
	}
	if len(blocks) != 3 {
		t.Errorf("the manual has %d set-ups in Go", len(blocks))
	}
}

// scripted applies each call as often as its script says, and fails the call if that is negative.
type scripted struct {
	times  []int64
	stored map[string]int64
}

func (s *scripted) Do(_ context.Context, words ...string) (int64, error) {
	key, times := words[len(words)-1], s.times[0]
	s.times, s.stored[key] = s.times[1:], s.stored[key]+max(times, -times)
	if times <= 0 {
		return 0, errors.New("lost")
	}
	return s.stored[key], nil
}

func (*scripted) Close() {}

func TestACounterNoticesACallThatIsAppliedTwice(t *testing.T) {
	for _, c := range []struct {
		times           []int64
		numbered, exact bool
	}{
		{[]int64{1, 0, -1, 1}, false, true},
		{[]int64{0, 0, 0, 2}, false, false},
		{[]int64{1, 0, -2, 1}, false, false},
		{[]int64{1, 0, 1}, true, true},
		{[]int64{1, -1, 1}, true, false},
	} {
		client := &scripted{c.times, map[string]int64{}}
		counter := &Counter{Client: client, Numbered: c.numbered, counts: []int64{0}}
		for range c.times {
			counter.increment(t.Context())
		}
		if _, err := counter.Verify(func(key string) (int64, error) { return client.stored[key], nil }); (err == nil) != c.exact {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
