package proposer_test

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/acceptor"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

// The three acceptors.
const (
	a = iota
	b
	c
)

const (
	timeout = time.Second
	slots   = 4
)

// stage is three real acceptors and any number of proposers, between which a test moves every message by hand.
type stage struct {
	t         *testing.T
	config    paxos.Config
	stores    []*pmem.Store
	acceptors []*acceptor.Acceptor
	lastID    uint64
}

func newStage(t *testing.T) *stage {
	s := &stage{t: t, config: paxos.Config{Epoch: 1, MaxValue: 64, Voters: paxos.VoterSet{From: 1}}}
	for i := range 3 {
		store, err := pmem.OpenMedium(pmemtest.New(pmem.DAX), pmem.Options{Registers: slots, MaxValue: s.config.MaxValue})
		if err != nil {
			t.Fatal(err)
		}
		s.config.Voters.Members = append(s.config.Voters.Members, paxos.Member{ID: paxos.MemberID(i + 1), Since: 1})
		s.stores, s.acceptors = append(s.stores, store), append(s.acceptors, nil)
		s.Restart(i)
	}
	return s
}

// Restart makes acceptors lose all but their stores.
func (s *stage) Restart(acceptors ...int) {
	for _, i := range acceptors {
		s.lastID += 100
		s.acceptors[i] = acceptor.New(s.stores[i], acceptor.NewBoot(s.lastID), 64, noSweep{})
	}
}

type noSweep struct{}

func (noSweep) Promised(pmem.Slot)      {}
func (noSweep) Voted(pmem.Slot, []byte) {}
func (noSweep) Freed(pmem.Slot)         {}
func (noSweep) Reserve() int            { return 0 }

// actor is a proposer, and the last message that it sent.
type actor struct {
	*proposer.Proposer
	stage *stage
	now   time.Duration
	sent  []byte
	// Trips counts its messages, but for frees.
	Trips int
	frees [][]byte
	ended []*register.Request
}

func (s *stage) Proposer() *actor { return s.ProposerWith(proposer.Options{ReadRetries: 2}) }

// ProposerWith takes ReadRetries and Peek from o.
func (s *stage) ProposerWith(o proposer.Options) *actor {
	s.lastID++
	p := &actor{stage: s}
	p.Proposer = proposer.New(proposer.Options{
		ID: paxos.ProposerID(s.lastID), Timeout: timeout, ReadRetries: o.ReadRetries, Peek: o.Peek,
		Send: func(_ paxos.Mask, m *paxos.Request) {
			if m.Kind == paxos.Free {
				p.frees = append(p.frees, wire.AppendRequest(nil, m))
			} else {
				p.sent = wire.AppendRequest(nil, m)
				p.Trips++
			}
		},
		Done: func(r *register.Request) { p.ended = append(p.ended, r) },
	})
	p.SetConfig(s.config, s.config.Roll())
	for i, acceptor := range s.acceptors {
		p.Hear(paxos.MemberID(i+1), acceptor.Boot(), 0)
	}
	return p
}

// call is a request on a counter, with the result of its last run.
type call struct {
	register.Request
	actor  *actor
	result int
	runs   int
	token  uint64
}

// Queue submits a function of the counter's value, which is zero if absent. It writes the result unless that is negative.
func (p *actor) Queue(key string, mode register.Mode, f func(int) int) *call {
	r := &call{actor: p}
	r.Request = register.Request{Key: []byte(key), Mode: mode, Op: register.OpFunc(func(old register.Value, env register.Env) (register.Value, bool) {
		r.result, _ = strconv.Atoi(string(old.Data))
		r.runs, r.token = r.runs+1, env.Next
		next := f(r.result)
		if next < 0 {
			return old, false
		}
		if r.result = next; next == 0 {
			return register.Value{}, true
		}
		return register.Value{Kind: register.String, Data: []byte(strconv.Itoa(next))}, true
	})}
	p.Submit(&r.Request)
	return r
}

func (p *actor) Start(key string, mode register.Mode, f func(int) int) *call {
	r := p.Queue(key, mode, f)
	p.Flush(math.MaxInt)
	return r
}

func increment(n int) int { return n + 1 }
func look(int) int        { return -1 }

func (p *actor) Increment() *call { return p.Start("k", register.Update, increment) }
func (p *actor) Delete() *call    { return p.Start("k", register.Update, func(int) int { return 0 }) }
func (p *actor) Read() *call      { return p.Start("k", register.Read, look) }

// replies are on their way to a proposer.
type replies struct {
	to   *actor
	from []int
	msgs [][]byte
}

func (s *stage) deliver(p *actor, msg []byte, acceptors []int) replies {
	held := replies{to: p}
	for _, i := range acceptors {
		var m paxos.Request
		var reply paxos.Reply
		if err := wire.DecodeRequest(msg, &m); err != nil {
			s.t.Fatal(err)
		}
		if s.acceptors[i].Handle(&m, &reply) {
			held.from, held.msgs = append(held.from, i), append(held.msgs, wire.AppendReply(nil, &reply))
		}
		if err := s.stores[i].Persist(); err != nil {
			s.t.Fatal(err)
		}
	}
	return held
}

func (r replies) Arrive() {
	for i, msg := range r.msgs {
		var reply paxos.Reply
		if err := wire.DecodeReply(msg, &reply); err != nil {
			r.to.stage.t.Fatal(err)
		}
		r.to.Receive(paxos.MemberID(r.from[i]+1), &reply)
	}
}

// Reaches delivers the last message, and holds the replies back.
func (r *call) Reaches(acceptors ...int) replies {
	return r.actor.stage.deliver(r.actor, r.actor.sent, acceptors)
}

// Exchanges is one round trip with some acceptors.
func (r *call) Exchanges(acceptors ...int) *call {
	r.Reaches(acceptors...).Arrive()
	return r
}

// Waits lets time pass until the proposer's next timer.
func (r *call) Waits() *call {
	p := r.actor
	p.now = max(p.now, p.Deadline())
	p.Advance(p.now, register.Time{})
	p.Tick()
	return r
}

func (r *call) Ended() bool { return slices.Contains(r.actor.ended, &r.Request) }

// RunsWith talks to some acceptors, and to no others, until the request ends.
func (r *call) RunsWith(acceptors ...int) *call {
	p := r.actor
	for !r.Ended() {
		trips := p.Trips
		if r.Exchanges(acceptors...); p.Trips == trips && !r.Ended() {
			r.Waits()
		}
	}
	return r.Frees(acceptors...)
}

// Frees delivers the frees sent so far.
func (r *call) Frees(acceptors ...int) *call {
	for _, msg := range r.actor.frees {
		r.actor.stage.deliver(r.actor, msg, acceptors)
	}
	r.actor.frees = nil
	return r
}

func (r *call) Want(result int) *call {
	t := r.actor.stage.t
	t.Helper()
	if !r.Ended() || r.Err != nil || r.result != result {
		t.Fatalf("ended: %v, with %d and error %v; want %d", r.Ended(), r.result, r.Err, result)
	}
	return r
}

func (r *call) WantError(want error) {
	t := r.actor.stage.t
	t.Helper()
	if !r.Ended() || !errors.Is(r.Err, want) {
		t.Fatalf("ended: %v, with error %v; want %v", r.Ended(), r.Err, want)
	}
}

func (r *call) WantPending() *call {
	if t := r.actor.stage.t; r.Ended() {
		t.Helper()
		t.Fatalf("ended early, with %d and error %v", r.result, r.Err)
	}
	return r
}

func (p *actor) WantTrips(trips int) {
	if t := p.stage.t; p.Trips != trips {
		t.Helper()
		t.Fatalf("%d round trips, want %d", p.Trips, trips)
	}
}

func (s *stage) WantValue(value int) {
	s.t.Helper()
	s.Proposer().Read().RunsWith(a, b, c).Want(value)
}

func (s *stage) WantSlotsInUse(used int) {
	s.t.Helper()
	for i, store := range s.stores {
		if store.Used() != used {
			s.t.Fatalf("acceptor %d uses %d slots, want %d", i, store.Used(), used)
		}
	}
}
