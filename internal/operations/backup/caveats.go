package backup

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const maxListedDamage = 100

// Salvaged is the outcome of a salvage.
type Salvaged struct {
	Backup Summary `json:"backup"`
	// Majority says that the files are those of a quorum of the last voters that any of them knows.
	Majority bool `json:"majority"`
	// Caveats say what may be missing or wrong, one matter to an entry.
	Caveats []string `json:"caveats"`
	// Damaged lists damaged slots, up to maxListedDamage of each file.
	Damaged []DamagedSlot `json:"damaged"`
}

// DamagedSlot is a slot whose vote is lost.
type DamagedSlot struct {
	File string    `json:"file"`
	Slot pmem.Slot `json:"slot"`
	// Key is quoted as in Go, since it may be any bytes. It is empty if it is lost too.
	Key string `json:"key"`
}

func assess(summary Summary, survivors []*survivor) Salvaged {
	config := slices.MaxFunc(survivors, func(a, b *survivor) int {
		return cmp.Compare(a.record.Config.Epoch, b.record.Config.Epoch)
	}).record.Config
	roll := config.Roll()

	result := Salvaged{Backup: summary, Damaged: []DamagedSlot{}}
	var present paxos.Mask
	for _, s := range survivors {
		if doubt := s.doubt(config); doubt == "" {
			present |= 1 << roll.Position(s.record.Member)
		} else {
			result.Caveats = append(result.Caveats, fmt.Sprintf(
				"%s may be out of date (%s). Keys that were deleted since may be back, and others may have older values.", s.path, doubt))
		}
		result.addDamage(s)
	}

	result.Majority = roll.IsQuorum(present)
	files := fmt.Sprintf("These are current files of %d of the %d voters of epoch %d", bits.OnesCount32(uint32(present)), len(roll.IDs), config.Epoch)
	missing := files + ", which is no majority. Acknowledged writes and deletes that reached only the others are missing, " +
		"however old they are: a key may be absent, back, or at an older value, and a counter may repeat numbers."
	if result.Majority {
		missing = files + ", which is a majority. If they are not older copies and the voters have not changed since, " +
			"starting their replicas brings the cluster back without a restore."
	}
	result.Caveats = append([]string{
		missing, "Writes and deletes that were never acknowledged, because they were under way or ended as uncertain, may be included.",
	}, result.Caveats...)
	return result
}

// doubt says why the file does not stand for a voter of the configuration, or is empty.
func (s *survivor) doubt(config paxos.Config) string {
	if reason := cmp.Or(s.record.Disowned, s.store.Distrust()); reason != "" {
		return reason
	}
	if member, votes := config.Member(s.record.Member); !votes || member.Since != s.record.Since {
		return "its replica had stopped being a voter"
	}
	return ""
}

func (r *Salvaged) addDamage(s *survivor) {
	// The configuration is not part of a backup.
	damage := slices.DeleteFunc(s.store.Damage(), func(d pmem.Damage) bool { return d.Config })
	if len(damage) == 0 {
		return
	}
	r.Caveats = append(r.Caveats, fmt.Sprintf(
		"%s has damaged slots: %d. Their keys have what the other files hold, which may be older or nothing.", s.path, len(damage)))
	for _, d := range damage[:min(len(damage), maxListedDamage)] {
		r.Damaged = append(r.Damaged, DamagedSlot{File: s.path, Slot: d.Slot, Key: s.lostKeys[d.Slot]})
	}
}
