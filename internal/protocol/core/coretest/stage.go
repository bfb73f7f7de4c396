// Package coretest stages races between cores, for tests.
package coretest

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// Stage is three voters and a client in virtual time, on a network that loses only what a test tells it to.
type Stage struct {
	A, B, C, Client *Member
	all             []*Member
	now             time.Duration
	// Tick is the time that a Step takes, and so half a round trip.
	Tick time.Duration
	// Lost, if not nil, picks the datagrams to lose.
	Lost func(from, to *Member) bool
}

// Member is a core, and an upkeep.Host that runs the whole stage while it waits.
type Member struct {
	*core.Core
	stage  *Stage
	Medium *pmemtest.Medium
	fabric *fabrictest.Memory
	// AfterAwait, if not nil, runs between two steps of a job.
	AfterAwait func()
}

// New returns a cluster that has settled.
func New(t *testing.T) *Stage {
	must := func(err error) {
		if err != nil {
			t.Helper()
			t.Fatal(err)
		}
	}
	s := &Stage{Tick: time.Millisecond}
	var founders []paxos.Member
	for i, name := range []string{"a", "b", "c", ""} {
		m := &Member{stage: s, Medium: pmemtest.New(pmem.DAX)}
		addr := fabric.UDPAddr(netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i+1)))
		m.fabric = fabrictest.NewMemory(addr, 8<<10, func(from, to fabric.Addr, data []byte) {
			if receiver := s.all[to.AddrPort().Port()-1]; s.Lost == nil || !s.Lost(m, receiver) {
				receiver.fabric.Deliver(from, data)
			}
		})
		o := core.Options{Seed: [32]byte{byte(i)}, Timeout: time.Minute, LearnedLanes: 64, Log: slog.New(slog.DiscardHandler)}
		var err error
		o.Link, err = link.New(link.Config{UDP: m.fabric})
		must(err)
		if name != "" {
			o.Store, err = pmem.OpenMedium(m.Medium, pmem.Options{Registers: 8, MaxValue: 64})
			must(err)
		}
		m.Core, err = core.New(o)
		must(err)
		if s.all = append(s.all, m); name != "" {
			founders = append(founders, paxos.Member{ID: m.Identity().Member, Name: name})
		}
	}
	s.A, s.B, s.C, s.Client = s.all[0], s.all[1], s.all[2], s.all[3]
	must(s.Client.Join(1))
	for _, m := range s.all {
		for _, voter := range s.all[:3] {
			m.SetRoute(voter.Identity().Member, voter.Identity().Route)
		}
		if m != s.Client {
			must(m.Found(1, founders))
		}
	}
	s.Run(time.Second)
	return s
}

// Step has each member take one step.
func (s *Stage) Step() {
	s.now += s.Tick
	for _, m := range s.all {
		wall := s.now.Milliseconds() + 1_800_000_000_000
		m.Advance(s.now, wall)
		m.Receive()
		m.Advance(s.now, wall)
		m.Flush()
	}
}

// Run takes steps for a time.
func (s *Stage) Run(d time.Duration) {
	for end := s.now + d; s.now < end; {
		s.Step()
	}
}

// CutOff loses everything to and from some members, and nothing else.
func (s *Stage) CutOff(members ...*Member) {
	s.Lost = func(from, to *Member) bool { return slices.Contains(members, from) || slices.Contains(members, to) }
}

// Await implements upkeep.Host.
func (m *Member) Await(start func(c *core.Core, done func())) error {
	done := false
	for start(m.Core, func() { done = true }); !done; {
		m.stage.Step()
	}
	if m.AfterAwait != nil {
		m.AfterAwait()
	}
	return nil
}

// Sleep implements upkeep.Host.
func (m *Member) Sleep(d time.Duration) error {
	m.stage.Run(d)
	return nil
}

// Call is a request on the stage's one key.
type Call struct {
	register.Request
	Saw   string
	Ended bool
}

// Start reads the key and, in the mode Update, writes value. An empty value deletes.
func (m *Member) Start(mode register.Mode, value string) *Call {
	c := &Call{}
	c.Request = register.Request{Key: []byte("k"), Mode: mode, Op: register.OpFunc(func(old register.Value, _ register.Env) (register.Value, bool) {
		c.Saw = string(old.Data)
		if value == "" {
			return register.Value{}, mode == register.Update
		}
		return register.Value{Kind: register.String, Data: []byte(value)}, mode == register.Update
	})}
	m.Submit(&core.Call{Requests: []*register.Request{&c.Request}, Done: func() { c.Ended = true }})
	return c
}
