package watch

import (
	"fmt"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// stage is a client's hub and one voter's notifier. All keys have one version, and are absent at zero.
type stage struct {
	t        *testing.T
	hub      *Hub
	notifier *Notifier
	now      time.Duration
	ids      uint64
	voters   []Voter
	// inFlight are the messages and the reads, which take a step each.
	inFlight []func()

	version         uint64
	reads, messages int
}

func newStage(t *testing.T) *stage {
	s := &stage{t: t, voters: []Voter{{1, true}}}
	s.hub = NewHub(s, nil)
	s.restartVoter()
	return s
}

func (s *stage) restartVoter() {
	s.notifier = NewNotifier(func(_ link.Origin, msg []byte) {
		m, err := wire.DecodeNotices(append([]byte{}, msg...))
		if err != nil {
			s.t.Fatal(err)
		}
		s.inFlight = append(s.inFlight, func() { s.hub.Receive(m) })
	}, s.NewID, nil)
}

func (s *stage) Send(_ paxos.MemberID, msg []byte) {
	m, err := wire.DecodeSubscribe(msg)
	if s.messages++; err != nil {
		s.t.Fatal(err)
	}
	s.inFlight = append(s.inFlight, func() { s.notifier.Subscribe(s.now, link.Origin{}, m) })
}

func (s *stage) Runner(r *register.Request, done func()) func() {
	return func() {
		s.reads++
		r.Op.Apply(register.Value{}, register.Env{Version: s.version, Revision: s.version})
		s.inFlight = append(s.inFlight, done)
	}
}

func (s *stage) OtherVoters() ([]Voter, bool) { return s.voters, true }
func (s *stage) Voting() bool                 { return false }
func (s *stage) Serves([]byte) bool           { return true }
func (s *stage) Time() register.Time          { return register.Time{} }
func (s *stage) MaxValue() int                { return 64 }

func (s *stage) NewID() uint64 {
	s.ids++
	return s.ids
}

func (s *stage) run(d time.Duration) {
	for end := s.now + d; s.now < end; s.now += time.Millisecond {
		arrived := s.inFlight
		s.inFlight = nil
		for _, take := range arrived {
			take()
		}
		s.hub.Advance(s.now)
		s.hub.Flush()
		s.notifier.Flush(s.now)
	}
}

// written waits for any version.
type written struct{}

func (written) Step(old register.Value, env register.Env) (register.Value, bool, bool) {
	return old, false, env.Version > 0
}

func (written) Due(_ register.Value, env register.Env) int64 {
	if env.Version > 0 {
		return register.AtOnce
	}
	return register.Never
}

func (s *stage) wait(key string) *register.Wait {
	w := &register.Wait{Key: []byte(key), Mode: register.Read, Waiter: written{}, Done: func() {}}
	s.hub.Begin(w)
	return w
}

func TestIdleWatchersReadNothingAndLeaveNothing(t *testing.T) {
	s := newStage(t)
	var waits []*register.Wait
	for i := range 5000 {
		waits = append(waits, s.wait(fmt.Sprint("key", i)))
	}
	s.run(time.Second)
	s.reads, s.messages = 0, 0
	if s.run(10 * time.Second); s.reads > 0 || s.messages > int(10*time.Second/renewInterval) {
		t.Fatalf("idle watchers made %d reads and sent %d messages", s.reads, s.messages)
	}
	s.version = 1
	s.notifier.Voted(s.now, []byte("key4999"), &paxos.State{Version: 1, Value: make([]byte, paxos.MaxNoticeValue+1)})
	if s.run(5 * time.Millisecond); !waits[4999].Over || s.reads != 1 {
		t.Fatalf("a vote caused %d reads, and ended its wait: %t", s.reads, waits[4999].Over)
	}
	for _, w := range waits {
		s.hub.End(w)
	}
	s.run(linger + subscriberLife + 2*streamSilence)
	if h, n := s.hub, s.notifier; h.all.Len()+len(h.topics.keys)+len(n.topics.keys)+len(n.subscribers) > 0 || min(h.Deadline(), n.Deadline()) != never {
		t.Fatalf("%d topics and %d subscribers are left, or a timer", h.all.Len(), len(n.subscribers))
	}
}

func TestAVoteThatOvertakesAReadIsNotMissed(t *testing.T) {
	for earlier := range 2 {
		s := newStage(t)
		s.voters = nil
		for range earlier {
			s.wait("k")
		}
		s.run(time.Second)
		w := s.wait("k")
		s.hub.Advance(s.now)
		s.version = 1
		s.hub.Voted([]byte("k"), &paxos.State{Version: 1, Value: []byte{byte(register.String)}})
		if s.run(5 * time.Millisecond); !w.Over {
			t.Errorf("after %d other waits, the wait goes on", earlier)
		}
	}
}

func TestAChangeWithoutANoticeIsFound(t *testing.T) {
	for name, fault := range map[string]func(*stage){
		"the voter restarts":   (*stage).restartVoter,
		"the voter dies":       func(s *stage) { s.voters = nil },
		"a voter joins":        func(s *stage) { s.voters = append(s.voters, Voter{2, true}) },
		"a released one joins": func(s *stage) { s.voters = append(s.voters, Voter{2, false}) },
		"the voter restarts, and gets the first message again": func(s *stage) {
			s.restartVoter()
			s.notifier.Subscribe(s.now, link.Origin{}, paxos.Subscribe{Session: s.hub.open[0].session, Interests: []paxos.Interest{{Topic: paxos.Topic{Name: "k"}}}})
		},
		"the voter has no room": func(s *stage) {
			s.restartVoter()
			s.notifier.subscriptions = maxSubscriptions
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t)
			w := s.wait("k")
			s.run(time.Second)
			s.version = 1
			fault(s)
			if s.run(streamSilence); !w.Over {
				t.Fatal("the wait goes on")
			}
		})
	}
}

func TestAFeedKeepsFewHintsForASlowReader(t *testing.T) {
	s, feed := newStage(t), &Feed{Prefix: "p/"}
	next := func() (news News) {
		s.hub.Next(feed, func(n News) { news = n })
		s.run(maxScanRest + time.Second)
		return news
	}
	// The first scan is followed by one for the votes before the subscription.
	if first, second := next(), next(); !first.Scan || !second.Scan {
		t.Fatal("a feed starts without its scans")
	}
	for i := range 3 * maxHints {
		for _, prefix := range []string{"p/", "p/", "q/"} {
			s.notifier.Voted(s.now, fmt.Append(nil, prefix, i), &paxos.State{Version: 1})
		}
	}
	s.run(time.Second)
	first := next()
	if len(first.Hints) != maxHints || first.Hints[1].Key != "p/1" || !first.Scan && !next().Scan {
		t.Fatalf("there are %d hints, or no scan makes up for the rest", len(first.Hints))
	}
}
