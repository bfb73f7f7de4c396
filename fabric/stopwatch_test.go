package fabric_test

import (
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

func TestStopwatchDividesACall(t *testing.T) {
	own, peer := openLoopback(t), openLoopback(t)
	if fabric.Timed(own) != own {
		t.Fatal("a fabric is wrapped although no stopwatch is installed")
	}
	watch := fabric.InstallStopwatch()
	own = fabric.Timed(own)
	watch.Uninstall()
	send := func(from, to fabric.Fabric, size int) {
		from.Send([]fabric.Datagram{{Addr: to.Addr(), Data: make([]byte, size)}, {Addr: to.Addr(), Data: make([]byte, size)}})
	}

	start := time.Now()
	watch.Begin()
	time.Sleep(time.Millisecond)
	send(own, peer, 100)
	time.Sleep(2 * time.Millisecond)
	send(peer, own, 30)
	fabrictest.Collect(t, own, 2)
	time.Sleep(3 * time.Millisecond)
	laps, whole := watch.End()
	if !whole || laps.Before < time.Millisecond || laps.Away < 2*time.Millisecond || laps.After < 3*time.Millisecond ||
		laps.Before+laps.Sending+laps.Away+laps.After > time.Since(start) || laps.RequestBytes != 200 || laps.ReplyBytes != 30 {
		t.Errorf("got %+v, %v", laps, whole)
	}

	watch.Begin()
	send(own, peer, 100)
	if laps, whole := watch.End(); whole {
		t.Errorf("a call without an answer has %+v", laps)
	}

	watch.Listen()
	send(peer, own, 30)
	fabrictest.Collect(t, own, 2)
	time.Sleep(time.Millisecond)
	send(own, peer, 100)
	send(own, peer, 100)
	if answers := watch.Answers(); len(answers) != 1 || answers[0] < time.Millisecond {
		t.Errorf("the answers took %v", answers)
	}
}
