package upkeep

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"github.com/rmwpaxos/rmwpaxos/internal/link"
	"github.com/rmwpaxos/rmwpaxos/internal/node"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

// stage is three voters and a client in virtual time, on a network that loses only what a test tells it to.
type stage struct {
	a, b, c, client *member
	all             []*member
	now             time.Duration
	// lost, if not nil, picks the datagrams to lose.
	lost func(from, to *member) bool
}

// member is a node, and a Host that runs the whole stage while it waits.
type member struct {
	*node.Node
	stage  *stage
	medium *pmemtest.Medium
	fabric *fabrictest.Memory
	// afterAwait, if not nil, runs between two steps of a job.
	afterAwait func()
}

func newStage(t *testing.T) *stage {
	must := func(err error) {
		if err != nil {
			t.Helper()
			t.Fatal(err)
		}
	}
	s := &stage{}
	var founders []paxos.Member
	for i, name := range []string{"a", "b", "c", ""} {
		m := &member{stage: s, medium: pmemtest.New(pmem.DAX)}
		addr := fabric.UDPAddr(netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i+1)))
		m.fabric = fabrictest.NewMemory(addr, 8<<10, func(from, to fabric.Addr, data []byte) {
			if receiver := s.all[to.AddrPort().Port()-1]; s.lost == nil || !s.lost(m, receiver) {
				receiver.fabric.Deliver(from, data)
			}
		})
		o := node.Options{Seed: [32]byte{byte(i)}, Timeout: time.Minute, LearnedLanes: 64, Log: slog.New(slog.DiscardHandler)}
		var err error
		o.Link, err = link.New(link.Config{UDP: m.fabric})
		must(err)
		if name != "" {
			o.Store, err = pmem.OpenMedium(m.medium, pmem.Options{Registers: 8, MaxValue: 64})
			must(err)
		}
		m.Node, err = node.New(o)
		must(err)
		if s.all = append(s.all, m); name != "" {
			founders = append(founders, paxos.Member{ID: m.Identity().Member, Name: name})
		}
	}
	s.a, s.b, s.c, s.client = s.all[0], s.all[1], s.all[2], s.all[3]
	must(s.client.Join(1))
	for _, m := range s.all {
		for _, voter := range s.all[:3] {
			m.SetRoute(voter.Identity().Member, voter.Identity().Route)
		}
		if m != s.client {
			must(m.Found(1, founders))
		}
	}
	s.run(time.Second)
	return s
}

func (s *stage) step() {
	s.now += time.Millisecond
	for _, m := range s.all {
		m.Advance(s.now, 0)
		m.Receive()
		m.Flush()
	}
}

func (s *stage) run(d time.Duration) {
	for end := s.now + d; s.now < end; {
		s.step()
	}
}

// cutOff loses everything to and from some members, and nothing else.
func (s *stage) cutOff(members ...*member) {
	s.lost = func(from, to *member) bool { return slices.Contains(members, from) || slices.Contains(members, to) }
}

func (m *member) Await(start func(n *node.Node, done func())) error {
	done := false
	for start(m.Node, func() { done = true }); !done; {
		m.stage.step()
	}
	if m.afterAwait != nil {
		m.afterAwait()
	}
	return nil
}

func (m *member) Sleep(d time.Duration) error {
	m.stage.run(d)
	return nil
}

// call is a request on the one key of these tests.
type call struct {
	register.Request
	saw   string
	ended bool
}

// start reads the key and, in the mode Update, writes value. An empty value deletes.
func (m *member) start(mode register.Mode, value string) *call {
	c := &call{}
	c.Request = register.Request{Key: []byte("k"), Mode: mode, Op: register.OpFunc(func(old register.Value, _ register.Env) (register.Value, bool) {
		c.saw = string(old.Data)
		if value == "" {
			return register.Value{}, mode == register.Update
		}
		return register.Value{Kind: register.String, Data: []byte(value)}, mode == register.Update
	})}
	m.Submit(&node.Call{Requests: []*register.Request{&c.Request}, Done: func() { c.ended = true }})
	return c
}
