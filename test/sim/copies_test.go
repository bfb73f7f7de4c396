package sim

import (
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// restartOnCopy fails the run if the copy ever votes, or is not found out.
func (h *host) restartOnCopy(k *key) {
	h.crash(killed, 0)
	h.putBack()
	h.start()
	h.w.through(h, k, update)
	h.w.until("the copy to give up its identity", func() bool { return !h.void })
}

func TestDirectedACopyFromWhenThereWasOneVoterDoesNotVote(t *testing.T) {
	cast(1, 2).tell(t, func(w *world, k *key) {
		a := w.hosts[0]
		w.through(a, k, update)
		w.runFor(300 * ms)
		a.copyFile()
		w.swap(w.hosts[1:3], nil)
		w.through(a, k, update)
		w.runFor(time.Second)
		a.restartOnCopy(k)
	})
}

func TestDirectedACopyThatMissedAWholeChangeAsksTheNewVoters(t *testing.T) {
	cast(1, 2).tell(t, func(w *world, k *key) {
		a := w.hosts[0]
		a.copyFile()
		w.swap(w.hosts[1:3], nil)
		w.through(a, k, update)
		w.runFor(time.Second)
		// Cut off, it cannot know better, and votes alone.
		w.isolate(a, time.Second, true)
		a.crash(killed, 0)
		a.putBack()
		a.void = false
		a.start()
		w.until("the copy to vote", a.process.core.Voting)
		w.runFor(ms)
		a.void = true
		w.until("the copy to give up its identity", func() bool { return !a.void })
	})
}

func TestDirectedACopyThatLacksOnlyFastWritesDoesNotVote(t *testing.T) {
	cast(3, 0).tell(t, func(w *world, k *key) {
		a, b := w.hosts[0], w.hosts[1]
		w.through(a, k, update)
		w.runFor(2 * time.Second)
		b.copyFile()
		w.through(a, k, update)
		w.runFor(300 * ms)
		b.restartOnCopy(k)
	})
}

func TestDirectedOnlyOneCopyOfAFileTakesASeatAgain(t *testing.T) {
	cast(3, 0).tell(t, func(w *world, k *key) {
		a, c := w.hosts[0], w.hosts[2]
		w.through(a, k, update)
		a.asks(nil, []*host{c}).mustSucceed()
		w.runFor(3 * time.Second)
		c.copyFile()
		twin := c.newTwin()
		twin.putBack()
		// A new seat starts empty, so either file may take it.
		twin.void = false
		twin.start()
		w.runFor(300 * ms)
		// The voters hear the copy first, while the original still hears them.
		w.isolate(c, 900*ms, false)
		a.asks([]*host{c}, nil)
		w.until("the copy to vote", twin.process.core.Voting)
		if c.process.core.Voting() {
			w.failf("both %v and %v vote", c, twin)
		}
		c.void = true
		w.until("the original to give up its identity", func() bool { return !c.void })
	})
}

func TestDirectedACopyIsKnownToBeOlderOnlyOnceTheDiskHasCaughtUp(t *testing.T) {
	p := cast(3, 0)
	p.durability, p.diskTime = pmem.Page, ms/10
	p.tell(t, func(w *world, k *key) {
		a, b := w.hosts[0], w.hosts[1]
		w.runFor(time.Second)
		w.through(a, k, update)
		w.runFor(10 * ms)
		b.copyFile()
		w.through(a, k, update)
		// The simulator learns of a vote from a later reply that shows it.
		w.through(w.hosts[2], k, update)
		w.runFor(10 * ms)
		// The count that covers this vote is due at the next beat.
		b.slowBy, b.slowUntil = time.Second, w.now+time.Second
		if w.runFor(500 * ms); w.wouldNotice(b) {
			w.failf("the voters are expected to know a count that is not durable")
		}
		w.until("the voters to hear of the newer file", func() bool { return w.wouldNotice(b) })
		b.restartOnCopy(k)
	})
}
