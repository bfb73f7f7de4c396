package backup

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// survivor is a data file that is left of a cluster.
type survivor struct {
	path   string
	store  *pmem.Store
	record wire.Record
	// lostKeys names the slots whose values are damaged, as far as maxListedDamage.
	lostKeys map[pmem.Slot]string
	stored   []byte
}

// Salvage writes a backup from data files of one cluster that no replica has
// open, and changes none of them. Each key gets the highest vote in any file.
func Salvage(ctx context.Context, path string, dataFiles []string, progress Progress) (Salvaged, error) {
	if len(dataFiles) == 0 {
		return Salvaged{}, errors.New("give at least one data file")
	}
	var survivors []*survivor
	for _, dataFile := range dataFiles {
		store, err := pmem.OpenReadOnly(dataFile)
		if err != nil {
			return Salvaged{}, err
		}
		defer func() { _ = store.Close() }()
		s := &survivor{path: dataFile, store: store, lostKeys: map[pmem.Slot]string{}}
		survivors = append(survivors, s)
		if err := s.identify(survivors[0]); err != nil {
			return Salvaged{}, err
		}
	}
	summary, err := create(path, survivors[0].record.Cluster, func(w *writer) error {
		w.ending.Salvaged = true
		for i, s := range survivors {
			err := s.contribute(w, survivors[:i], survivors[i+1:], func(hash uint64) error {
				progress((float64(i) + float64(hash)/paxos.HashLimit) / float64(len(survivors)))
				return ctx.Err()
			})
			if err != nil {
				return fmt.Errorf("%s: %w", s.path, err)
			}
		}
		return nil
	})
	if err != nil {
		return Salvaged{}, err
	}
	return assess(summary, survivors), nil
}

func (s *survivor) identify(first *survivor) (err error) {
	if len(s.store.Record()) > 0 {
		if s.record, err = wire.DecodeRecord(s.store.Record()); err != nil {
			return fmt.Errorf("%s: %w", s.path, err)
		}
	}
	// A file that gave up its seat has no Since any more, and keeps its registers.
	if s.record.Since == 0 && s.record.Disowned == "" {
		return fmt.Errorf("%s was never a voter's file, so it holds no keys; leave it out", s.path)
	}
	if s.record.Cluster != first.record.Cluster {
		return fmt.Errorf("%s is of cluster %s, and %s of cluster %s; give the files of one cluster",
			first.path, first.record.Cluster, s.path, s.record.Cluster)
	}
	return nil
}

// contribute writes the keys on which this file has the highest vote. Of equal votes, the first file's counts.
func (s *survivor) contribute(w *writer, before, after []*survivor, reached func(hash uint64) error) (err error) {
	w.sawVersion(max(s.store.Floor(), s.record.Config.Floor))
	var codec register.Codec
	s.store.Walk(0, func(slot pmem.Entry) bool {
		if err = reached(slot.Hash); err != nil || slot.Damaged {
			return err == nil
		}
		w.sawVersion(max(slot.Head.Version, slot.Head.Ack.N))
		voted := s.vote(slot.Key)
		if voted == 0 || len(s.stored) == 0 || highestVote(before, slot.Key) >= voted || highestVote(after, slot.Key) > voted {
			return true
		}
		e := entry{key: slot.Key, stored: s.stored}
		if _, err = e.value(&codec); err == nil {
			err = w.add(e)
		}
		return err == nil
	})
	return err
}

// vote returns the round of the file's vote on a key, or zero if it has none that is intact. The value is then in stored.
func (s *survivor) vote(key []byte) uint64 {
	slot, head, presence := s.store.Find(key)
	if presence != pmem.Present || head.Voted.N == 0 {
		return 0
	}
	var intact bool
	if s.stored, intact = s.store.AppendValue(s.stored[:0], slot); intact {
		return head.Voted.N
	}
	if len(s.lostKeys) < maxListedDamage {
		s.lostKeys[slot] = strconv.Quote(string(key))
	}
	return 0
}

func highestVote(survivors []*survivor, key []byte) (highest uint64) {
	for _, s := range survivors {
		highest = max(highest, s.vote(key))
	}
	return highest
}
