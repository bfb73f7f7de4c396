package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// A restore goes beyond the backup's highest version, because the old cluster went on handing
// out fencing tokens: by VersionGap, and by gapPerMilli for the backup's age, up to maxAgeGap.
const (
	VersionGap = 1 << 32
	// gapPerMilli is more than contention can raise the rounds, which new keys' versions follow.
	gapPerMilli = 1 << 16
	// maxAgeGap is about a year's worth, and keeps tokens exact in a float64.
	maxAgeGap = 1 << 51
)

func floorAfter(s Summary, now time.Time) uint64 {
	age := min(max(now.Sub(s.Taken).Milliseconds(), 0), maxAgeGap/gapPerMilli)
	return min(s.HighestVersion+VersionGap+uint64(age)*gapPerMilli, maxVersion)
}

// ErrIncomplete means that a restore failed after it may have written some keys.
var ErrIncomplete = errors.New("the restore is incomplete")

// Restored is the outcome of a restore.
type Restored struct {
	Backup Summary `json:"backup"`
	// Floor is below every version and fencing token from now on.
	Floor uint64 `json:"version_floor"`
	// Conflicts counts the keys that held another value already, and keep it.
	Conflicts uint64 `json:"conflicts"`
}

// Restore writes a backup into an empty cluster. It changes nothing unless the file is whole
// and fits. With resume the cluster need not be empty, and keys that exist stay as they are.
func Restore(ctx context.Context, cluster Cluster, path string, resume bool, progress Progress) (Restored, error) {
	file, err := Open(path)
	if err != nil {
		return Restored{}, err
	}
	defer file.Close()
	return file.Restore(ctx, cluster, resume, progress)
}

// Restore is the function of that name, for a file that is open.
func (f *File) Restore(ctx context.Context, cluster Cluster, resume bool, progress Progress) (Restored, error) {
	s, err := connect(ctx, cluster)
	if err != nil {
		return Restored{}, err
	}
	defer s.close()

	summary, room, err := checkFile(ctx, f.content, s.status.MaxValue)
	if err != nil {
		return Restored{}, fmt.Errorf("nothing was restored: %s: %w", f.Name, err)
	}
	if err = checkRoom(s.status, summary.Keys, room); err == nil && !resume {
		err = s.checkEmpty(ctx)
	}
	if err != nil {
		return Restored{}, fmt.Errorf("nothing was restored: %w", err)
	}

	restored := Restored{Backup: summary, Floor: floorAfter(summary, time.Now())}
	// Versions rise first, so that no restored key is ever seen with a low one.
	if _, err = s.do(ctx, raiseVerb, strconv.FormatUint(restored.Floor, 10)); err == nil {
		restored.Conflicts, err = s.loadAll(ctx, f.content, summary.Keys, progress)
	}
	if err != nil {
		return Restored{}, fmt.Errorf("%w: %w\nKeep clients away from the cluster, and run the same command again with --resume", ErrIncomplete, err)
	}
	return restored, nil
}

func checkFile(ctx context.Context, content *io.SectionReader, maxValue int) (_ Summary, valueRoom int64, _ error) {
	var codec register.Codec
	var tooLarge error
	longest := 0
	summary, err := decode(content, func(e entry, value register.Value) error {
		if err := codec.Check(value, maxValue); err != nil && len(e.stored) > longest {
			tooLarge, longest = fmt.Errorf("key %q: %w", e.key, err), len(e.stored)
		}
		valueRoom += pmem.RoomOf(e.key, e.stored)
		return ctx.Err()
	})
	if err == nil && tooLarge != nil {
		err = fmt.Errorf("%w; it is the largest value, so raise --max-value to hold it, with `rmwpaxos resize`", tooLarge)
	}
	return summary, valueRoom, err
}

func checkRoom(status admin.Status, keys uint64, valueRoom int64) error {
	for _, m := range status.Members {
		switch {
		case !m.Voter:
		case !m.Alive:
			return fmt.Errorf("voter %q does not answer, so its size is unknown; start it, or run `rmwpaxos member remove`", m.Name)
		case m.Slots < keys:
			return fmt.Errorf("the backup has %d keys, and voter %q has room for %d; raise --registers with `rmwpaxos resize`", keys, m.Name, m.Slots)
		// The first release reports no room, and has enough in its slots.
		case m.ValueRoomBytes > 0 && m.ValueRoomBytes+m.SlotRoomBytes < valueRoom:
			return fmt.Errorf("the backup's values take %s, and voter %q has room for %s; raise --value-room with `rmwpaxos resize`",
				units.Rounded(valueRoom), m.Name, units.Rounded(m.ValueRoomBytes+m.SlotRoomBytes))
		}
	}
	return nil
}

func (s *session) checkEmpty(ctx context.Context) error {
	_, err := s.walk(ctx, func(float64) {}, func(e entry) error {
		return fmt.Errorf("the cluster is not empty: it has the key %q; restore into a new cluster, or add --resume to finish an interrupted restore", e.key)
	})
	return err
}

func (s *session) loadAll(ctx context.Context, content *io.SectionReader, keys uint64, progress Progress) (conflicts uint64, err error) {
	var page []byte
	var done uint64
	count := 0
	send := func() error {
		reply, err := s.do(ctx, loadVerb, string(append(page, endOfEntries)))
		if err != nil {
			return err
		}
		taken, err := strconv.ParseUint(string(reply), 10, 64)
		conflicts, page, count = conflicts+taken, page[:0], 0
		progress(float64(done) / float64(keys))
		return err
	}
	_, err = decode(content, func(e entry, _ register.Value) error {
		page = e.appendTo(page)
		done++
		if count++; count < pageKeys && len(page) < pageBytes && done < keys {
			return nil
		}
		return send()
	})
	return conflicts, err
}
