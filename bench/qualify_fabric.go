package bench

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/remote"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/conformance"
)

// smallDatagram is about the size of a counter's vote.
const smallDatagram = 128

// testFabric runs the fabric's conformance checks in both directions, and times a bare exchange.
func testFabric(s *rig.Session, kind string) error {
	verbs := kind == "verbs"
	switch {
	case len(s.Hosts) == 0:
		return rig.Skip("this needs a second host; run `rmwpaxos bench-host` there, and name it in --peer")
	case verbs && !fabric.HasAdapter():
		return rig.Skip("this host has no RDMA device")
	}
	s.Fabric = kind
	hosts, err := s.Connect()
	if err != nil {
		return err
	}
	here := s.Place(hosts)
	for _, check := range conformance.Checks {
		for _, fromHere := range []bool{true, false} {
			name := check.Name + ", from the peer"
			if fromHere {
				name = check.Name + ", to the peer"
			}
			// After one failure, each of the others would wait half a minute to fail too.
			err := runCheck(check, here, hosts[0], verbs, fromHere)
			if s.Verdict(name, err); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	exchange, err := baseline.Start(baseline.Plan{
		Own: here, Verbs: verbs, Hosts: []baseline.Host{hosts[0]}, Needed: 1, RequestSize: smallDatagram, ReplySize: smallDatagram,
	})
	if err != nil {
		return err
	}
	s.Defer(exchange.Close)
	var trials []*rig.Trial
	for _, mode := range baseline.Modes {
		trials = append(trials, bareTrial(fmt.Sprintf("round trip of %d bytes", smallDatagram), exchange, mode))
	}
	if s.Emulated() {
		s.Note("The RDMA device is emulated: the figures say nothing of RDMA hardware.")
	}
	return s.Measure(trials...)
}

// checker is a conformance.T, which ends its goroutine at the first failure.
type checker struct{ err error }

func (*checker) Helper() {}

func (c *checker) Fatalf(format string, args ...any) { c.fail(fmt.Errorf(format, args...)) }

func (c *checker) fail(err error) {
	c.err = err
	runtime.Goexit()
}

// runCheck puts the first endpoint on one host, and the other two on the other.
func runCheck(check conformance.Check, here baseline.Place, peer *remote.Host, verbs, fromHere bool) (err error) {
	var c checker
	var ends [3]fabric.Fabric
	for i := range ends {
		if (i == 0) == fromHere {
			ends[i], err = here.Open(verbs)
		} else {
			ends[i], err = peer.Open(verbs, c.fail)
		}
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, ends[i].Close()) }()
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		check.Run(&c, ends[0], ends[1], ends[2])
	}()
	<-ended
	return c.err
}
