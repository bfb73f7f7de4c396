package replica

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestAnUnusedAdapterIsAHazard(t *testing.T) {
	withAdapter := t.TempDir()
	if err := os.MkdirAll(filepath.Join(withAdapter, "class/infiniband/efa_0/ports/1"), 0o700); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		sysfs, ip string
		policy    link.Policy
		hazard    bool
	}{
		{withAdapter, "192.0.2.1", link.Auto, true},
		{withAdapter, "192.0.2.1", link.UDP, false},
		{withAdapter, "127.0.0.1", link.Auto, false},
		{t.TempDir(), "192.0.2.1", link.Auto, false},
	} {
		t.Setenv("SYSFS_PATH", c.sysfs)
		var log strings.Builder
		_, fallback, err := c.policy.OpenVerbs(fabric.VerbsOptions{IP: netip.MustParseAddr(c.ip)}, slog.New(slog.NewTextHandler(&log, nil)))
		found := (&Replica{verbsFallback: fallback}).checkRDMA()
		if err != nil || found.grave || strings.Contains(found.advice, "uses UDP alone") != c.hazard || strings.Contains(log.String(), "WARN") != c.hazard {
			t.Errorf("%+v: got %+v and %v, and the log %q", c, found, err, &log)
		}
	}
}

func TestOnlyVotersWithRDMACountAsFallenBack(t *testing.T) {
	var state core.Status
	var gossiped []membership.Peer
	for i, p := range []struct {
		name, fabric   string
		up, rdma, vote bool
	}{
		{"fallen back", "udp", true, true, true}, {"fine", "verbs", true, true, true}, {"dead", "udp", false, true, true},
		{"without", "udp", true, false, true}, {"no voter", "udp", true, true, false},
	} {
		id, route := paxos.MemberID(i+1), link.Route{}
		if p.rdma {
			route.Verbs = fabric.VerbsAddr([16]byte{1}, 0, 17)
		}
		if p.vote {
			state.Config.Voters.Members = append(state.Config.Voters.Members, paxos.Member{ID: id, Name: p.name})
		}
		state.Peers = append(state.Peers, core.Peer{Member: id, Up: p.up, Fabric: p.fabric})
		gossiped = append(gossiped, membership.Peer{Member: id, Route: encodeRoute(route)})
	}
	if names := votersFallenBack(state, gossiped); !slices.Equal(names, []string{"fallen back"}) {
		t.Errorf("got %q", names)
	}
}
