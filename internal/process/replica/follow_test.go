package replica

import (
	"path/filepath"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

func TestARestartedReplicaCallsTheAddressesThatItRemembers(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Bootstrap: 1})
	config := Config{Name: "b", Data: filepath.Join(t.TempDir(), "b.rmw")}
	b := start(t, config, a)
	b.await(t, healthy)
	if err := b.stop(); err != nil {
		t.Fatal(err)
	}
	// It has no --join now, and a does not know its new port.
	start(t, config).await(t, func(s admin.Status) bool { return s.Quorum })
}
