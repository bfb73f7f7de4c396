package backup

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const (
	// patience is how long one command is repeated before the work is given up.
	patience   = 30 * time.Second
	retryPause = 100 * time.Millisecond
)

// Progress hears how much of the work is done, from 0 to 1.
type Progress func(done float64)

// session talks to one cluster, through whichever of its replicas answers.
type session struct {
	endpoint admin.Endpoint
	conn     *admin.Conn
	// status is from the time of connecting.
	status admin.Status
}

func connect(ctx context.Context, endpoint admin.Endpoint) (*session, error) {
	s := &session{endpoint: endpoint}
	if err := s.reconnect(ctx); err != nil {
		return nil, err
	}
	if !s.status.Quorum {
		s.close()
		return nil, errors.New("no quorum of replicas answers; `rmwpaxos status` says why, and `rmwpaxos salvage` is for a majority that is lost for good")
	}
	return s, nil
}

func (s *session) reconnect(ctx context.Context) error {
	conn, err := s.endpoint.Connect(ctx)
	if err != nil {
		return err
	}
	status, err := conn.Status(ctx)
	if err == nil && s.status.Cluster != "" && status.Cluster != s.status.Cluster {
		err = fmt.Errorf("%s is not a member of cluster %s", conn.Addr, s.status.Cluster)
	}
	if err != nil {
		conn.Close()
		return err
	}
	s.conn, s.status = conn, status
	return nil
}

func (s *session) close() {
	if s.conn != nil {
		s.conn.Close()
		s.conn = nil
	}
}

// do repeats a command until it succeeds or is refused, each time at the next address.
func (s *session) do(ctx context.Context, verb, argument string) ([]byte, error) {
	for giveUp := time.Now().Add(patience); ; {
		reply, err := s.try(ctx, verb, argument)
		_, answered := errors.AsType[resp.Error](err)
		if err == nil || answered && !errors.Is(err, register.ErrUnavailable) && !errors.Is(err, register.ErrUncertain) {
			return reply, err
		}
		s.close()
		s.endpoint.Addrs = slices.Concat(s.endpoint.Addrs[1:], s.endpoint.Addrs[:1])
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

func (s *session) try(ctx context.Context, verb, argument string) ([]byte, error) {
	if s.conn == nil {
		if err := s.reconnect(ctx); err != nil {
			return nil, err
		}
	}
	reply, err := s.conn.Do(ctx, Command, strconv.Itoa(FormatVersion), verb, argument)
	return reply.Bytes, err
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
