package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const (
	// A waiter asks its replica for a sign of life this often, and moves on before its place in the queue runs out.
	probeInterval, probeTimeout = 500 * time.Millisecond, time.Second
	// soundWait is how long a wait must have lasted for its failure not to count as one in a row.
	soundWait = 5 * time.Second
)

// acquire waits for the lock, for ever if wait is nil, and returns its token.
func (t *tenure) acquire(ctx context.Context, wait *time.Duration) (token int64, err error) {
	for start, failures := time.Now(), 0; ; pause(ctx, lockPoll/2+rand.N(lockPoll/2)) {
		asked, left := time.Now(), time.Duration(math.MaxInt64)
		if wait != nil {
			left = max(*wait-time.Since(start), 0)
		}
		reply, err := t.lock(ctx, left)
		if err == nil && reply.Kind == resp.Integer {
			if time.Since(t.confirmed) < t.ttl/2 {
				return reply.Int, nil
			}
			err = fmt.Errorf("%w: the cluster answers too slowly for --ttl %v", register.ErrUncertain, t.ttl)
		}
		if time.Since(asked) > soundWait {
			failures = 0
		}
		switch {
		case ctx.Err() != nil:
			return 0, fmt.Errorf("interrupted while waiting for the lock %q", t.key)
		case err != nil:
			if failures++; failures == lockAttempts || !errors.Is(err, register.ErrUncertain) && !errors.Is(err, register.ErrUnavailable) {
				return 0, err
			}
		case wait != nil && time.Since(start) >= *wait:
			return 0, fmt.Errorf("the lock %q has another holder; `rmwpaxos get` shows which", t.key)
		default:
			failures = 0
		}
	}
}

// lock asks for the lock, and waits its turn if the replica can.
func (t *tenure) lock(ctx context.Context, wait time.Duration) (resp.Reply, error) {
	t.confirmed = time.Now()
	// This process may be stopped when its turn comes, so it waits for a short lease and then extends that.
	first := t.ttl
	if wait > 0 {
		first = min(first, lease.PlaceLife)
	}
	reply, err := t.onNextReplica(ctx, func(conn *admin.Conn) (resp.Reply, error) {
		waiting, giveUp := context.WithCancel(ctx)
		defer giveUp()
		go probe(waiting, t.endpoint.Only(conn.Addr), giveUp)
		return conn.Await(waiting, "RMW.LOCK", t.key, t.owner, strconv.FormatInt(first.Milliseconds(), 10),
			"WAIT", strconv.FormatInt(wait.Milliseconds()+min(int64(wait), 1), 10))
	})
	refusal, _ := errors.AsType[resp.Error](err)
	// The first release has no WAIT. And a lease counts only from a request that was sent lately.
	if strings.HasPrefix(string(refusal), "ERR wrong number") || reply.Kind == resp.Integer && (first < t.ttl || time.Since(t.confirmed) >= t.ttl/4) {
		t.confirmed = time.Now()
		return t.send(ctx, "RMW.LOCK", t.millis())
	}
	return reply, err
}

// probe calls silent once a replica has stopped answering, which a connection that only waits would never show.
func probe(ctx context.Context, replica admin.Endpoint, silent func()) {
	defer silent()
	var conn *admin.Conn
	for err := error(nil); err == nil && pause(ctx, probeInterval); {
		attempt, cancel := context.WithTimeout(ctx, probeTimeout)
		if conn != nil {
			_, err = conn.Do(attempt, "PING")
		} else if conn, err = replica.Connect(attempt); err == nil {
			defer conn.Close()
		}
		cancel()
	}
}
