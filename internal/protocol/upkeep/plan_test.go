package upkeep

import (
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestATakenNameStaysOutOfTheAdvisedCommand(t *testing.T) {
	const name = "a; b"
	err := checkNewcomer(core.Status{}, []paxos.Member{{Name: name}}, paxos.Member{Name: name})
	if err == nil {
		t.Fatal("two voters may share a name")
	}
	cause, command, advised := strings.Cut(err.Error(), "rmwpaxos member replace")
	if !advised || !strings.Contains(cause, name) || strings.Contains(command, name) {
		t.Fatalf("got %q, want the name in the cause alone", err)
	}
}
