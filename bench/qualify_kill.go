package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	killWriters = 8
	// longestKillDelay is how long the writers may go on, once each has been answered.
	longestKillDelay = 30 * time.Millisecond
)

// ledger is one writer's key, and the number of its last acknowledged write.
type ledger struct {
	writer, acknowledged int
}

func (l *ledger) key() string { return fmt.Sprint("qualify:", l.writer) }

// value is that of a write. The sizes run from 8 B to 4 KiB, so that values move between their places in the file.
func (l *ledger) value(write int) []byte {
	seed := [32]byte{byte(l.writer)}
	binary.LittleEndian.PutUint64(seed[8:], uint64(write))
	value := make([]byte, minValue<<((l.writer+write)%10))
	_, _ = rand.NewChaCha8(seed).Read(value) // It never fails.
	return value
}

// write goes on until a write fails, and reports the first that succeeds.
func (l *ledger) write(ctx context.Context, at admin.Endpoint, first func(error)) {
	conn, err := at.Connect(ctx)
	if err != nil {
		first(err)
		return
	}
	defer conn.Close()
	for before := l.acknowledged; err == nil; {
		if _, err = conn.Do(ctx, "SET", l.key(), string(l.value(l.acknowledged+1))); l.acknowledged == before {
			first(err)
		}
		if err == nil {
			l.acknowledged++
		}
	}
}

// verify allows the last acknowledged value, and the one that was under way.
func (l *ledger) verify(found []byte) error {
	if !bytes.Equal(found, l.value(l.acknowledged)) && !bytes.Equal(found, l.value(l.acknowledged+1)) {
		return fmt.Errorf("%s holds %d bytes that are neither its last acknowledged write, number %d, nor the next", l.key(), len(found), l.acknowledged)
	}
	return nil
}

func (q Qualification) killAndVerify(s *rig.Session) error {
	c, err := s.Cluster(rig.Spec{Replicas: 1, Keys: killWriters, MaxValue: 8 << 10})
	if err != nil {
		return err
	}
	s.Note("A kill shows that the file is whole at any moment. Only cutting the power would show that flushed data reaches the medium.")
	ledgers := make([]ledger, killWriters)
	for i := range ledgers {
		ledgers[i].writer = i
	}
	s.Expect(q.Kills)
	kills := 0
	for ; kills < q.Kills && err == nil; kills++ {
		if err = killUnderLoad(s, c.Replicas[0], ledgers); err == nil {
			err = restartAndVerify(s, c, ledgers)
		}
		s.Step()
	}
	writes := 0
	for _, l := range ledgers {
		writes += l.acknowledged
	}
	s.Verdict(fmt.Sprintf("no damage and no lost write (kills: %d, writes: %d)", kills, writes), err)
	return err
}

func killUnderLoad(s *rig.Session, r *localcluster.Replica, ledgers []ledger) (err error) {
	firsts := make(chan error, len(ledgers))
	var writing sync.WaitGroup
	defer writing.Wait()
	defer r.Kill()
	for i := range ledgers {
		writing.Go(func() { ledgers[i].write(s, r.Endpoint(), func(err error) { firsts <- err }) })
	}
	for range ledgers {
		if err := <-firsts; err != nil {
			return fmt.Errorf("writing: %w", err)
		}
	}
	return s.Sleep(rand.N(longestKillDelay))
}

func restartAndVerify(s *rig.Session, c *rig.Cluster, ledgers []ledger) error {
	switch report, err := pmem.Check(c.Replicas[0].Data); {
	case err != nil:
		return err
	case !report.OK():
		return fmt.Errorf("the file is damaged: %v %s", report.Problems, report.Distrust)
	}
	if err := c.StartAll(); err != nil {
		return err
	}
	conn, err := c.Replicas[0].Endpoint().Connect(s)
	if err != nil {
		return err
	}
	defer conn.Close()
	var errs []error
	for _, l := range ledgers {
		reply, err := conn.Do(s, "GET", l.key())
		if err != nil {
			return err
		}
		errs = append(errs, l.verify(reply.Bytes))
	}
	return errors.Join(errs...)
}
