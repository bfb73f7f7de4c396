package core

import (
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/proposer"
)

func TestAVoterThatTellsNoTimeDoesNotSecondAWrongClock(t *testing.T) {
	const right = 1_800_000_000_000
	config := paxos.Config{Voters: paxos.VoterSet{Members: []paxos.Member{{ID: 1}, {ID: 2}, {ID: 3}}}}
	c := &Core{member: &member{roll: config.Roll()}, proposer: proposer.New(proposer.Options{ID: 1})}
	c.loops, c.watches = []*Core{c}, newWatches(c, nil)
	c.Advance(time.Second, right+60_000)
	c.readClock(c.peer(2), time.Second, right)
	c.readClock(c.peer(3), time.Second, 0)
	if now := c.Time(); !c.clock.known || now.Passed(right+30_000) {
		t.Fatalf("the time is %+v, which ends a lease that has 30 s left; known: %v", now, c.clock.known)
	}
}
