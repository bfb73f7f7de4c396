package replica

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

func TestMemberCommandsResolveNames(t *testing.T) {
	members := []admin.Member{
		{Name: "a", ID: "01", Voter: true}, {Name: "b", ID: "02", Voter: true}, {Name: "b", ID: "03"},
		{Name: "d", ID: "04"}, {Name: "e", ID: "05"}, {Name: "e", ID: "06"},
		{Name: "$x", ID: "07", Voter: true}, {Name: "$x", ID: "08"},
	}
	for command, want := range map[string]string{
		"add d": "+d4", "ADD 06": "+e6", "remove b": "-2", "replace b": "+b3-2", "replace 02": "+b3-2", "replace a d": "+d4-1",
		"add a": "a voter already", "replace a": "a voter already", "add b": "member replace b", "replace a b": "member replace b",
		"add e": "ids 05, 06", "add x": "no running replica", "remove d": "the voters are a, b",
		"add": "usage", "add d e": "usage", "promote d": "usage", "replace a d e": "usage",
		"add 08": "member replace '$x'", "replace 01": "start it on an empty one first",
	} {
		add, remove, err := planChange(members, strings.Fields(command))
		var got string
		for _, m := range add {
			got += fmt.Sprint("+", m.Name, uint64(m.ID))
		}
		for _, id := range remove {
			got += fmt.Sprint("-", uint64(id))
		}
		if got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %q, %v; want %q", command, got, err, want)
		}
	}
}
