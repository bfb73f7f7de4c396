package replica

import (
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestHealthAndAdvice(t *testing.T) {
	type members = []admin.Member
	up := admin.Member{Name: "a", Voter: true, Voting: true, Alive: true, Slots: 100}
	down := admin.Member{Name: "c;", Voter: true}
	with := func(m admin.Member, change func(*admin.Member)) admin.Member { change(&m); return m }
	joining := func(m *admin.Member) { m.Joining = true }

	for name, test := range map[string]struct {
		members  members
		noQuorum bool
		health   admin.Health
		canLose  int
		advice   string
	}{
		"all five":      {members: members{up, up, up, up, up}, health: admin.Healthy, canLose: 2},
		"four":          {members: members{up, up, up, up}, health: admin.Healthy, canLose: 1},
		"one down":      {members: members{up, up, down}, health: admin.Degraded, advice: "does not answer"},
		"wiped":         {members: members{up, up, down, {Name: "c;", Alive: true}}, health: admin.Degraded, advice: "wiped or untrusted data file, so it does not vote; run `rmwpaxos member replace 'c;'`"},
		"no quorum":     {members: members{up, down, down}, noQuorum: true, health: admin.Unavailable, advice: "once there is a quorum"},
		"a non-voter":   {members: members{up, {Name: "d", Alive: true}}, health: admin.Healthy, advice: "member add d"},
		"nearly full":   {members: members{with(up, func(m *admin.Member) { m.SlotsUsed = 90 })}, health: admin.Degraded, advice: "--registers"},
		"damaged":       {members: members{with(up, func(m *admin.Member) { m.SlotsDamaged = 1 })}, health: admin.Degraded, advice: "damaged"},
		"the worse set": {members: members{up, up, down, with(up, joining), with(up, joining)}, health: admin.Degraded, advice: "does not answer"},
	} {
		s := admin.Status{Members: test.members, Quorum: !test.noQuorum}
		assess(&s, core.Status{Cluster: 1, Config: paxos.Config{Epoch: 1}}, "")
		advice := strings.Join(s.Advice, "\n")
		if s.Health != test.health || s.CanLose != test.canLose || !strings.Contains(advice, test.advice) || test.advice == "" && advice != "" {
			t.Errorf("%s: %s, can lose %d, %q", name, s.Health, s.CanLose, advice)
		}
	}
}
