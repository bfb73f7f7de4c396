package upkeep

import (
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestNobodyIsExcusedWhileAVoterIsKnownToRunTheFirstRelease(t *testing.T) {
	voters := []paxos.Member{{ID: 1, Name: "a"}, {ID: 2, Name: "b"}, {ID: 3, Name: "c"}}
	for name, c := range map[string]struct {
		b, c    core.Peer
		excused bool
	}{
		"all are new":               {core.Peer{Upgraded: true}, core.Peer{Silence: time.Minute, Upgraded: true}, true},
		"one that stays is old":     {core.Peer{}, core.Peer{Silence: time.Minute, Upgraded: true}, false},
		"the absent one was old":    {core.Peer{Upgraded: true}, core.Peer{Silence: time.Minute}, false},
		"the absent one is unheard": {core.Peer{Upgraded: true}, core.Peer{}, true},
	} {
		c.b.Member, c.b.Up, c.b.Voting, c.c.Member = 2, true, true, 3
		status := core.Status{
			Member: 1, Standing: core.Voter, Quorum: true, Slots: 8, Used: 8, Tombstones: 8, Peers: []core.Peer{c.b, c.c},
			Config: paxos.Config{Epoch: 1, Voters: paxos.VoterSet{From: 1, Members: voters}},
		}
		if _, err := prescribe(status, []absence{{voters[2], time.Minute}}, 0).plan(status); (err == nil) != c.excused {
			t.Errorf("%s: the obstacle is %v", name, err)
		}
	}
}
