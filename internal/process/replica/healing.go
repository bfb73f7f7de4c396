package replica

import (
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// minAutoReplace is how long it takes to notice that a voter is silent.
const minAutoReplace = time.Second

// offerAsSpare tells the healer which seats this replica may take.
func (r *Replica) offerAsSpare() error {
	return r.loop.Change(func(c *core.Core) error {
		c.Upkeep().Name, c.Upkeep().AutoReplace = r.name, r.config.AutoReplace
		return nil
	})
}

func describeHealing(u core.Upkeep) admin.Healing {
	healing := admin.Healing{AutoReplaceSeconds: u.AutoReplace.Seconds(), Total: u.Healing.Total, Recent: []admin.Remedy{}}
	for _, r := range u.Healing.Recent {
		healing.Recent = append(healing.Recent, describeRemedy(r))
	}
	return healing
}

func describeRemedy(r paxos.Remedy) admin.Remedy {
	remedy := admin.Remedy{Time: time.UnixMilli(r.At).UTC(), Member: r.Seat, By: r.By}
	waited := r.Waited.Round(100 * time.Millisecond)
	switch r.Kind {
	case paxos.Excused:
		remedy.Action, remedy.Text = "excused", fmt.Sprintf("%s was excused from voting, because deleted keys were filling the store while it was away", r.Seat)
	case paxos.Readmitted:
		remedy.Action, remedy.Text = "readmitted", fmt.Sprintf("%s got its vote back, emptied, after it had answered for %v", r.Seat, waited)
	case paxos.Reseated:
		remedy.Action, remedy.Text = "reseated", fmt.Sprintf("%s took its own place again, because it was back with a wiped or untrusted data file", r.Seat)
	case paxos.Replaced:
		remedy.Action, remedy.Text = "replaced", fmt.Sprintf("%s was replaced by the spare %s, because it had not voted for %v", r.Seat, r.By, waited)
	}
	return remedy
}

// excusedNeed is the advice on a member that the voters do without for now.
func excusedNeed(m admin.Member) string {
	name := admin.ShellWord(m.Name)
	if m.Alive {
		return fmt.Sprintf("%s is excused from voting and is back, so it gets its vote again by itself; if that takes minutes, see its own status, or run `rmwpaxos member add %s`", m.Name, name)
	}
	return fmt.Sprintf("%s does not answer, and is excused from voting so that deleted keys can be freed; start it, and it gets its vote back by itself; "+
		"if it is gone for good, run `rmwpaxos member replace %s SPARE` or `rmwpaxos member remove %[2]s`", m.Name, name)
}

// logRemedies logs those that the journal has not seen. The first look after a start logs the recent ones.
func (r *Replica) logRemedies(j *journal, healing admin.Healing) {
	if healing.Total <= j.remedies {
		return
	}
	unseen := min(healing.Total-j.remedies, uint64(len(healing.Recent)))
	for _, remedy := range healing.Recent[len(healing.Recent)-int(unseen):] {
		r.log.Warn("healed", "remedy", remedy.Text, "at", remedy.Time)
	}
	j.remedies = healing.Total
}
