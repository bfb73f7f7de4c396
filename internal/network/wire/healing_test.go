package wire

import (
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

func TestHealingExcusesOnlyFromTheVotersThatItWasChosenWith(t *testing.T) {
	const golden = "010401c3000000000000000163010901030162016480c0e285e368c0a907"
	healing := paxos.Healing{
		Excused: []paxos.Member{{ID: 0xc3, Name: "c", Since: 1}}, Total: 9,
		Recent: []paxos.Remedy{{Kind: paxos.Replaced, Seat: "b", By: "d", At: 1800000000000, Waited: time.Minute}},
	}
	next := paxos.VoterSet{From: 4, Members: []paxos.Member{{ID: 1}}}
	encoded := AppendHealing(nil, healing, paxos.Config{Next: next})
	if hex.EncodeToString(encoded) != golden {
		t.Errorf("it is encoded as %x", encoded)
	}
	if got, err := DecodeHealing(encoded, paxos.Config{Voters: next}); err != nil || !reflect.DeepEqual(got, healing) {
		t.Errorf("after the change it is %+v; error %v", got, err)
	}
	if got, err := DecodeHealing(encoded, paxos.Config{Voters: paxos.VoterSet{From: 6}}); err != nil || got.Excused != nil || got.Total != 9 {
		t.Errorf("after a change by the first release it is %+v; error %v", got, err)
	}
	for end := range encoded {
		if _, err := DecodeHealing(encoded[:end], paxos.Config{}); err == nil {
			t.Errorf("its first %d bytes are taken for all", end)
		}
	}
}

func TestTheLargestHealingFitsBesideTheLargestConfiguration(t *testing.T) {
	const most, envelope = 1<<63 - 1, 2 * paxos.EnvelopeRoom
	name := strings.Repeat("n", paxos.MaxName)
	set := paxos.VoterSet{From: most, Members: slices.Repeat([]paxos.Member{{Name: name, Since: most}}, paxos.MaxVoters)}
	config := paxos.Config{Epoch: most, Floor: most, MaxValue: paxos.MaxStoredValue, Voters: set, Next: set}
	healing := paxos.Healing{Excused: set.Members, Total: most, Recent: slices.Repeat([]paxos.Remedy{{Seat: name, By: name, At: most, Waited: most}}, paxos.MaxRemedies)}
	if size := len(AppendHealing(AppendConfig(nil, config), healing, config)); size+envelope > paxos.MaxConfig {
		t.Fatalf("they take %d bytes", size)
	}
}
