package main

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const (
	lockPoll = 100 * time.Millisecond
	// lockAttempts bounds the failures in a row of taking or releasing a lock.
	lockAttempts = 3
)

var errOusted = errors.New("its key has expired, or was changed by someone else")

// tenure holds a lock through the Redis port. Unlike the Go API's lock it needs
// no cluster key, which a scheduled job should not be trusted with.
type tenure struct {
	endpoint   admin.Endpoint
	key, owner string
	ttl        time.Duration
	// confirmed is when the latest request that the cluster granted was sent.
	confirmed time.Time
}

func newTenure(endpoint admin.Endpoint, key string, ttl time.Duration) *tenure {
	host, _ := os.Hostname()
	return &tenure{endpoint: endpoint, key: key, ttl: ttl, owner: fmt.Sprintf("%s/%d/%s", host, os.Getpid(), cryptorand.Text())}
}

// margin is how long before the lock's end a holder that cannot renew it gives it up.
func (t *tenure) margin() time.Duration { return t.ttl / 5 }

func (t *tenure) trustedUntil() time.Time { return t.confirmed.Add(t.ttl - t.margin()) }

// send turns to the next address after a failure. Every lock command is safe to repeat.
func (t *tenure) send(ctx context.Context, command string, args ...string) (reply resp.Reply, err error) {
	conn, err := t.endpoint.Connect(ctx)
	if err == nil {
		defer conn.Close()
		reply, err = conn.Do(ctx, command, append([]string{t.key, t.owner}, args...)...)
	}
	if err != nil {
		t.endpoint.Addrs = slices.Concat(t.endpoint.Addrs[1:], t.endpoint.Addrs[:1])
	}
	return reply, err
}

func (t *tenure) millis() string { return strconv.FormatInt(t.ttl.Milliseconds(), 10) }

// acquire waits for the lock, for ever if wait is nil, and returns its token.
func (t *tenure) acquire(ctx context.Context, wait *time.Duration) (token int64, err error) {
	for start, failures := time.Now(), 0; ; pause(ctx, lockPoll/2+rand.N(lockPoll/2)) {
		t.confirmed = time.Now()
		reply, err := t.send(ctx, "RMW.LOCK", t.millis())
		if err == nil && reply.Kind == resp.Integer {
			if time.Since(t.confirmed) < t.ttl/2 {
				return reply.Int, nil
			}
			err = fmt.Errorf("%w: the cluster answers too slowly for --ttl %v", register.ErrUncertain, t.ttl)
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

// keep renews the lock until it is lost, or until ctx ends, when it returns nil.
func (t *tenure) keep(ctx context.Context) error {
	cause := errors.New("this process was paused")
	for next := t.ttl / 5; pause(ctx, min(next, time.Until(t.trustedUntil()))); {
		sent := time.Now()
		if !sent.Before(t.trustedUntil()) {
			return fmt.Errorf("it could not be renewed in time: %w", cause)
		}
		// A silent replica must leave time to ask another.
		attempt, cancel := context.WithTimeout(ctx, min(t.ttl/4, time.Until(t.trustedUntil())))
		reply, err := t.send(attempt, "RMW.EXTEND", t.millis())
		cancel()
		switch {
		case err != nil:
			cause, next = err, min(lockPoll, t.ttl/20)
		case reply.Int == 0:
			return errOusted
		default:
			t.confirmed, next = sent, t.ttl/5
		}
	}
	return nil
}

// release returns an error only if the lock turns out to have been lost. One that cannot be released expires.
func (t *tenure) release() (err error) {
	for attempt := range lockAttempts {
		var reply resp.Reply
		if reply, err = t.send(context.Background(), "RMW.UNLOCK"); err != nil {
			continue
		}
		// An earlier attempt may be what freed it.
		if reply.Int == 0 && attempt == 0 {
			return errOusted
		}
		return nil
	}
	fmt.Fprintf(os.Stderr, "rmwpaxos: the lock %q could not be released, and expires within %v: %v\n", t.key, t.ttl, err)
	return nil
}

// pause reports whether ctx is still alive after d.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
