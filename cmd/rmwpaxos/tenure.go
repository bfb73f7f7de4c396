package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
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
	return &tenure{endpoint: endpoint, key: key, ttl: ttl, owner: fmt.Sprintf("%s/%d/%s", host, os.Getpid(), rand.Text())}
}

// margin is how long before the lock's end a holder that cannot renew it gives it up.
func (t *tenure) margin() time.Duration { return t.ttl / 5 }

func (t *tenure) trustedUntil() time.Time { return t.confirmed.Add(t.ttl - t.margin()) }

func (t *tenure) send(ctx context.Context, command string, args ...string) (resp.Reply, error) {
	return t.onNextReplica(ctx, func(conn *admin.Conn) (resp.Reply, error) {
		return conn.Do(ctx, command, append([]string{t.key, t.owner}, args...)...)
	})
}

// onNextReplica turns to the next address after a failure. Every lock command is safe to repeat.
func (t *tenure) onNextReplica(ctx context.Context, ask func(*admin.Conn) (resp.Reply, error)) (reply resp.Reply, err error) {
	conn, err := t.endpoint.Connect(ctx)
	if err == nil {
		defer conn.Close()
		reply, err = ask(conn)
	}
	if err != nil {
		t.endpoint.Addrs = slices.Concat(t.endpoint.Addrs[1:], t.endpoint.Addrs[:1])
	}
	return reply, err
}

func (t *tenure) millis() string { return strconv.FormatInt(t.ttl.Milliseconds(), 10) }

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
