package core_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core/coretest"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func TestAddressesAreWrittenOnlyWhenTheyChange(t *testing.T) {
	a := coretest.New(t).A
	for _, step := range []struct {
		port   uint16
		writes bool
	}{{1, true}, {1, false}, {2, true}} {
		addresses := []wire.PeerAddress{{Member: 9, Gossip: netip.AddrPortFrom(netip.IPv6Loopback(), step.port)}}
		before := a.Medium.Fences()
		if a.SetAddresses(addresses); (a.Medium.Fences() > before) != step.writes {
			t.Errorf("%+v took %d fences", step, a.Medium.Fences()-before)
		}
		store, err := pmem.OpenMedium(a.Medium.Clone(), pmem.Options{})
		if err != nil {
			t.Fatal(err)
		}
		if record, err := wire.DecodeRecord(store.Record()); err != nil || !slices.Equal(record.Addresses, addresses) {
			t.Errorf("%+v left %v, %v", step, record.Addresses, err)
		}
	}
}
