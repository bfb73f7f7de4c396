package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

func TestDirectedOneWrongClockEndsNoLeaseEarly(t *testing.T) {
	for _, voters := range []int{1, 2, 3, 4} {
		for _, skew := range []int64{60_000, -60_000} {
			// The last host is the client. A lone voter has no clock to compare its own with.
			for _, wrong := range []int{1, voters} {
				t.Run(fmt.Sprintf("host %d of %d voters is %d ms ahead", wrong, voters, skew), func(t *testing.T) {
					cast(voters, 0).tell(t, func(w *world, _ *key) {
						w.hosts[0].submit("before", set(3*time.Second), nil).mustSucceed()
						w.hosts[wrong].setSkew(skew)
						w.hosts[wrong].submit("after", set(3*time.Second), nil).mustSucceed()
						w.runFor(2900 * ms)
						for _, h := range w.hosts {
							if !h.has("before") || !h.has("after") {
								w.failf("%v finds that a lease has ended", h)
							}
						}
						if voters >= 3 {
							if w.runFor(200 * ms); w.hosts[wrong].has("before") {
								w.failf("a lease outlasts its time, though most clocks are right")
							}
						}
					})
				})
			}
		}
	}
}

func TestDirectedTheStatusNamesWrongClocks(t *testing.T) {
	near := func(d, want time.Duration) bool { return (d - want).Abs() < 50*ms }
	cast(3, 0).tell(t, func(w *world, _ *key) {
		a, c, client := w.hosts[0], w.hosts[2], w.hosts[3]
		c.setSkew(60_000)
		client.setSkew(-5_000)
		w.runFor(time.Second)
		status := a.process.core.Status()
		wrongly := func(p core.Peer) bool {
			return p.Member == c.id != near(p.Skew, time.Minute) || p.Member != c.id && p.Skew != 0
		}
		if slices.ContainsFunc(status.Peers, wrongly) || status.Skew != 0 || !near(c.process.core.Status().Skew, time.Minute) {
			w.failf("C is a minute ahead, and A reports %v and %+v", status.Skew, status.Peers)
		}
		if clients := status.SkewedClients; len(clients) != 1 || !near(clients[0].Skew, -5*time.Second) {
			w.failf("the client is 5 s behind, and A reports %+v", clients)
		}
		w.hosts[1].retire()
		client.retire()
		w.runFor(11 * time.Second)
		if status = a.process.core.Status(); !near(status.ClockDoubt, time.Minute) || len(status.SkewedClients) > 0 {
			w.failf("two clocks are left, and A reports a doubt of %v and the clients %+v", status.ClockDoubt, status.SkewedClients)
		}
	})
}

func TestDirectedALeaseCountsFromAfterItsRequest(t *testing.T) {
	cast(3, 0).tell(t, func(w *world, _ *key) {
		a := w.hosts[0]
		a.submit("lease", set(time.Hour), nil).mustSucceed()
		a.process.pause(400*ms, true)
		w.runFor(400 * ms)
		a.submit("lease", set(500*ms), nil).mustSucceed()
		if w.runFor(450 * ms); !w.hosts[1].has("lease") {
			w.failf("the lease was counted from before the pause")
		}
	})
}

// The wall clock has gone on, and the monotonic one, by which the voters' clocks were read, has not.
func TestDirectedAClientThatWasSuspendedReadsTheClocksAgain(t *testing.T) {
	cast(3, 0).tell(t, func(w *world, _ *key) {
		client := w.hosts[3]
		client.process.pause(5*time.Second, false)
		w.isolate(client, 5*time.Second, true)
		w.runFor(5*time.Second - 1)
		client.process.started += 5*time.Second - 1
		client.process.busyUntil = w.now
		client.submit("lease", set(time.Second), nil).mustSucceed()
		if !w.hosts[0].has("lease") {
			w.failf("the lease was counted from before the suspend")
		}
	})
}

func TestDirectedAVoterTellsTheTimeOfAfterItsPause(t *testing.T) {
	cast(1, 0).tell(t, func(w *world, _ *key) {
		a, client := w.hosts[0], w.hosts[1]
		w.runFor(2 * time.Second)
		for i := range 3 {
			name := fmt.Sprint("lease", i)
			a.process.pause(time.Second+w.upTo(200*ms), true)
			w.runFor(a.process.busyUntil - w.now + 5*ms)
			client.submit(name, set(500*ms), nil).mustSucceed()
			if !a.has(name) {
				w.failf("the lease was counted from before the pause")
			}
		}
	})
}

func TestDirectedAStartWaitsForTheClockThatSettlesADoubt(t *testing.T) {
	cast(3, 0).tell(t, func(w *world, _ *key) {
		a := w.hosts[0]
		w.hosts[2].setSkew(24 * time.Hour.Milliseconds())
		a.crash(killed, 0)
		w.network.block(w.hosts[1], a, 5*ms, false)
		a.start()
		if now := a.process.core.Time().Now; now != a.wall() {
			w.failf("before it has read any clock, its time is %d", now)
		}
		a.submit("lease", set(time.Second), nil).mustSucceed()
		if w.runFor(1100 * ms); a.has("lease") {
			w.failf("the lease was counted from the wrong clock")
		}
	})
}
