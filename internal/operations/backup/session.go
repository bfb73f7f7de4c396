package backup

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// patience is how long one command is repeated before the work is given up.
	patience   = 30 * time.Second
	retryPause = 100 * time.Millisecond
)

// Progress hears how much of the work is done, from 0 to 1.
type Progress func(done float64)

// session repeats commands on one cluster.
type session struct {
	channel
	// status is from the time of connecting.
	status admin.Status
}

func connect(ctx context.Context, cluster Cluster) (*session, error) {
	c, status, err := cluster.open(ctx)
	if err != nil {
		return nil, err
	}
	return &session{c, status}, nil
}

// do repeats a command until it succeeds or is refused.
func (s *session) do(ctx context.Context, verb, argument string) ([]byte, error) {
	for giveUp := time.Now().Add(patience); ; {
		reply, final, err := s.try(ctx, verb, argument)
		if final {
			return reply, err
		}
		if time.Now().After(giveUp) {
			return nil, fmt.Errorf("gave up after %v: %w", patience, err)
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("interrupted: %w", ctx.Err())
		case <-time.After(retryPause):
		}
	}
}

// walk hands visit every key of the cluster, and returns the highest version seen.
func (s *session) walk(ctx context.Context, progress Progress, visit func(entry) error) (highest uint64, err error) {
	for from := uint64(0); from < paxos.HashLimit; {
		page, err := s.do(ctx, dumpVerb, strconv.FormatUint(from, 10))
		if err != nil {
			return 0, err
		}
		r := bufio.NewReader(bytes.NewReader(page))
		var header pageHeader
		if err := binary.Read(r, binary.LittleEndian, &header); err != nil {
			return 0, malformed(err)
		}
		if header.Until <= from {
			return 0, fmt.Errorf("%w: a page ends where it began", errMalformed)
		}
		if err := readEntries(r, visit); err != nil {
			return 0, err
		}
		from, highest = header.Until, max(highest, header.HighestVersion)
		progress(float64(from) / paxos.HashLimit)
	}
	return highest, nil
}
