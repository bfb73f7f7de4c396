package rmwpaxos

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/process/dialer"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

const readyPoll = 10 * time.Millisecond

// Stats describe a [DB], and count the requests that it has proposed.
type Stats struct {
	// FastWrites took one round trip, and SlowWrites more.
	FastWrites, SlowWrites uint64
	// Reads include the updates that changed nothing.
	Reads uint64
	// WriteThroughs completed another proposer's write.
	WriteThroughs uint64
	// Retries followed a conflict or a silence. ReadRetries are those of reads that met a write.
	Retries, ReadRetries uint64
	// Unavailable and Uncertain count the requests that ended with those errors.
	Unavailable, Uncertain uint64
	// LogLinesDropped counts the lines that the log was too slow for, or failed to write.
	LogLinesDropped uint64

	// Fabrics has the fabric in use with each other voter that answers, by its name.
	Fabrics map[string]Fabric
	// Durability is that in effect in an embedded replica. It is empty after [Dial].
	Durability Durability
}

// participant is an engine that takes part in a cluster.
type participant interface {
	// inspect also says why there may be no quorum, and returns an error if there never will be.
	inspect() (status core.Status, obstacle string, err error)
	LogLinesDropped() uint64
}

type embedded struct{ *replica.Replica }

func (e embedded) inspect() (core.Status, string, error) {
	s := e.Snapshot()
	return s.Core, strings.Join(append([]string{s.Summary}, s.Advice...), "; "), context.Cause(e.Life())
}

type dialled struct{ *dialer.Client }

func (d dialled) inspect() (core.Status, string, error) {
	return d.Status(), "no quorum answers", nil
}

// Stats returns the figures so far. After [DB.Close] those of requests are zero.
func (db *DB) Stats() Stats {
	engine := db.engine.(participant)
	s, _, _ := engine.inspect()
	p := s.Proposer
	stats := Stats{
		FastWrites: p.FastWrites, SlowWrites: p.SlowWrites, Reads: p.Reads, WriteThroughs: p.WriteThroughs,
		Retries: p.Retries, ReadRetries: p.ReadRetries, Unavailable: p.Unavailable, Uncertain: p.Uncertain,
		LogLinesDropped: engine.LogLinesDropped(), Fabrics: map[string]Fabric{},
	}
	for _, peer := range s.Peers {
		if voter, votes := s.Config.Member(peer.Member); votes && peer.Up {
			stats.Fabrics[voter.Name] = Fabric(peer.Fabric)
		}
	}
	if s.Slots > 0 {
		stats.Durability = Durability(s.Durability.String())
	}
	return stats
}

// WaitReady returns once a quorum answers. If ctx ends first, the error says what is missing.
func (db *DB) WaitReady(ctx context.Context) error {
	for {
		status, obstacle, err := db.engine.(participant).inspect()
		switch {
		case db.life.Err() != nil:
			return fmt.Errorf("rmwpaxos: %w", ErrClosed)
		case err != nil:
			return fmt.Errorf("rmwpaxos: %w", err)
		case status.Quorum && replica.Probe(ctx, db.engine) == nil:
			return nil
		case !sleep(ctx, readyPoll):
			return fmt.Errorf("rmwpaxos: %w: %s: %w", ErrUnavailable, obstacle, ctx.Err())
		}
	}
}
