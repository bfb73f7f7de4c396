package backup

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

func salvage(t *testing.T, dataFiles ...string) (path string, result Salvaged, err error) {
	path = filepath.Join(t.TempDir(), "salvaged.backup")
	result, err = Salvage(t.Context(), path, dataFiles, quietly)
	return path, result, err
}

func wantSalvage(t *testing.T, want map[string]register.Value, caveat string, dataFiles ...string) Salvaged {
	t.Helper()
	path, result, err := salvage(t, dataFiles...)
	if err != nil {
		t.Fatal(err)
	}
	if got := valuesIn(t, path); !reflect.DeepEqual(got, want) || !strings.Contains(strings.Join(result.Caveats, "\n"), caveat) {
		t.Fatalf("got %v and %q; want %v and %q", got, result.Caveats, want, caveat)
	}
	return result
}

func TestOneFileOfThreeIsSalvaged(t *testing.T) {
	t.Parallel()
	c := start(t, 3)
	// With one voter down, all that is acknowledged has reached both others.
	c.Replicas[2].Kill()
	c.do("SET", "kept", "1")
	c.do("SET", "deleted", "1")
	c.do("DEL", "deleted")
	token := c.do("RMW.LOCK", "lock", "me", "600000").Int
	c.do("RMW.UNLOCK", "lock", "me")
	survivor := c.Replicas[0].Data
	_, _, err := salvage(t, survivor)
	wantError(t, err, survivor)
	c.Replicas[1].Kill()
	c.Replicas[0].Kill()

	before := readFile(t, survivor)
	path, result, err := salvage(t, survivor)
	if err != nil || result.Majority || !strings.Contains(result.Caveats[0], "1 of the 3 voters") || !bytes.Equal(readFile(t, survivor), before) {
		t.Fatalf("got %+v and %v, or the data file changed", result, err)
	}
	next := start(t, 1)
	must[Restored](t)(next.restore(path))
	next.want(map[string]register.Value{"kept": text("1")})
	if got := next.do("RMW.LOCK", "lock", "you", "1000").Int; got <= token {
		t.Fatalf("token %d follows %d", got, token)
	}
}

// vote is a slot's content. Without a value it is a tombstone, and in round zero only a promise.
type vote struct {
	key   string
	round uint64
	value string
}

func voterRecord(member paxos.MemberID) wire.Record {
	voters := paxos.VoterSet{From: 1, Members: []paxos.Member{{ID: 1, Name: "a", Since: 1}, {ID: 2, Name: "b", Since: 1}, {ID: 3, Name: "c", Since: 1}}}
	return wire.Record{Member: member, Cluster: 7, Since: 1, Config: paxos.Config{Epoch: 1, MaxValue: 256, Voters: voters}}
}

func dataFile(t *testing.T, record wire.Record, floor uint64, votes ...vote) string {
	path := filepath.Join(t.TempDir(), "data.rmw")
	store := must[*pmem.Store](t)(pmem.Open(path, pmem.Options{Registers: 16, MaxValue: 256}))
	err := store.Reset(uint64(record.Cluster))
	store.SetRecord(wire.AppendRecord(nil, &record))
	store.RaiseFloor(floor)
	for _, v := range votes {
		slot, _ := store.Take([]byte(v.key), paxos.Round{N: 1, By: 1})
		state := paxos.State{Version: 10 * v.round}
		if v.value != "" {
			state.Value = new(register.Codec).Append(nil, text(v.value))
		}
		if v.round != 0 {
			store.Vote(slot, paxos.Round{N: v.round, By: 1}, &state)
		}
	}
	if err := errors.Join(err, store.Close()); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheHighestVoteWins(t *testing.T) {
	a := dataFile(t, voterRecord(1), 0, vote{"changed", 2, "old"}, vote{"deleted", 9, ""}, vote{"same", 3, "1"}, vote{"promised", 0, ""})
	b := dataFile(t, voterRecord(2), 0, vote{"changed", 5, "new"}, vote{"deleted", 4, "1"}, vote{"same", 3, "1"}, vote{"promised", 2, "1"})
	want := map[string]register.Value{"changed": text("new"), "same": text("1"), "promised": text("1")}
	for _, files := range [][]string{{a, b}, {b, a}} {
		if result := wantSalvage(t, want, "never acknowledged", files...); !result.Majority || result.Backup.HighestVersion != 90 || !result.Backup.Salvaged {
			t.Fatalf("got %+v", result)
		}
	}
	emptied := dataFile(t, voterRecord(1), 500)
	if result := wantSalvage(t, map[string]register.Value{}, "no majority", emptied); result.Backup.HighestVersion != 500 {
		t.Fatalf("the floor is lost: %+v", result)
	}
}

func TestADamagedSlotIsNamedAndFallsBackToAnotherFile(t *testing.T) {
	// A short value shares a checksum with its key, so this one is long.
	newer := strings.Repeat(".", 240) + "newer value"
	a := dataFile(t, voterRecord(1), 0, vote{"line\nbreak", 5, newer}, vote{"the lost key", 5, "1"}, vote{"whole", 2, "1"})
	b := dataFile(t, voterRecord(2), 0, vote{"line\nbreak", 2, "older"})
	spoiled := strings.NewReplacer("newer value", "NEWER value", "lost key", "LOST key").Replace(string(readFile(t, a)))
	if err := os.WriteFile(a, []byte(spoiled), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, files := range [][]string{{a, b}, {b, a}} {
		result := wantSalvage(t, map[string]register.Value{"line\nbreak": text("older"), "whole": text("1")}, "damaged slots: 2", files...)
		if want := []DamagedSlot{{a, 1, `"line\nbreak"`}, {a, 2, ""}}; !reflect.DeepEqual(result.Damaged, want) {
			t.Fatalf("got %+v", result.Damaged)
		}
	}
}

func TestFilesThatNoLongerVoteAreUsedWithAWarning(t *testing.T) {
	current, disowned := voterRecord(1), voterRecord(9)
	current.Config.Epoch, current.Config.Voters.Members[1].ID = 3, 4
	disowned.Since, disowned.Disowned = 0, "an older copy"
	for caveat, record := range map[string]wire.Record{"stopped being a voter": voterRecord(2), "an older copy": disowned} {
		stale := dataFile(t, record, 0, vote{"k", 2, "1"})
		if wantSalvage(t, map[string]register.Value{"k": text("1")}, caveat, stale, dataFile(t, current, 0)).Majority {
			t.Errorf("%s: it counts towards a majority", caveat)
		}
	}
}

func TestForeignFilesAreRefused(t *testing.T) {
	own, other, stranger := dataFile(t, voterRecord(1), 0), voterRecord(2), voterRecord(9)
	other.Cluster, stranger.Since = 8, 0
	for why, file := range map[string]string{
		"one cluster": dataFile(t, other, 0), "never a voter": dataFile(t, stranger, 0), "not an rmwpaxos data file": goldenPath,
	} {
		_, _, err := salvage(t, own, file)
		wantError(t, err, why, file)
	}
	// The output comes first on the command line, where a data file is easily put by mistake.
	_, err := Salvage(t.Context(), own, []string{dataFile(t, voterRecord(2), 0)}, quietly)
	wantError(t, err, "exists")
}
