package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/report"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/rig"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const contenders = 16

// contender takes the lock, calls held, and frees the lock.
type contender func(held func()) error

// contention counts how often a second the lock goes to another contender.
func contention(s *rig.Session, name string, open func(n int) (contender, error)) (*side, error) {
	all := make([]contender, contenders)
	for n := range all {
		var err error
		if all[n], err = open(n); err != nil {
			return nil, err
		}
	}
	return &side{name: name, round: func(d time.Duration) (float64, error) {
		var last, passes atomic.Int64
		var group sync.WaitGroup
		errs, turns, start := make([]error, contenders), make([]int, contenders), time.Now()
		for n, contend := range all {
			held := func() {
				if turns[n]++; last.Swap(int64(n)) != int64(n) {
					passes.Add(1)
				}
			}
			group.Go(func() {
				for errs[n] == nil && time.Since(start) < d {
					errs[n] = contend(held)
				}
			})
		}
		group.Wait()
		if least, most := slices.Min(turns), slices.Max(turns); 2*(least+1) < most {
			s.Note(fmt.Sprintf("%s: one contender had less than half the turns of another.", name))
		}
		return float64(passes.Load()) / time.Since(start).Seconds(), errors.Join(append(errs, s.Err())...)
	}}, nil
}

func lockByRedis(s *rig.Session, addr, owner string) (contender, error) {
	conn, err := connect(s, addr)
	return func(held func()) error {
		if reply, err := conn.Await(s, "RMW.LOCK", "by-redis", owner, "10000", "WAIT", "10000"); err != nil || reply.Kind != resp.Integer {
			return errors.Join(errors.New("the lock was not granted"), err)
		}
		held()
		if reply, err := conn.Await(s, "RMW.UNLOCK", "by-redis", owner); err != nil || reply.Int != 1 {
			return errors.Join(errors.New("the lock was lost"), err)
		}
		return nil
	}, err
}

func lockByGo(ctx context.Context, db *rmwpaxos.DB) contender {
	return func(held func()) error {
		lock, err := db.Lock(ctx, "by-go", rmwpaxos.LockOptions{})
		if err != nil {
			return err
		}
		held()
		return lock.Unlock(ctx)
	}
}

func lockBesideEtcd(s *rig.Session) error {
	ours, etcd, err := startBoth(s)
	if err != nil {
		return err
	}
	s.Note("Both have three members on tmpfs. Each contender frees the lock at once, and queues again. They are spread over the members: " +
		"with a connection each to the Redis port, or over three Dial clients, or with a session each over three of etcd's clients.")
	addrs := ours.Addrs()
	byRedis, err := contention(s, "RMW.LOCK … WAIT", func(n int) (contender, error) { return lockByRedis(s, addrs[n%3], fmt.Sprint("owner", n)) })
	if err != nil {
		return err
	}
	var clients [3]*rmwpaxos.DB
	byDial, err := contention(s, "Lock, through Dial", func(n int) (_ contender, err error) {
		if n < len(clients) {
			clients[n], err = dial(s, addrs[n])
		}
		return lockByGo(s, clients[n%3]), err
	})
	if err != nil {
		return err
	}
	theirs, err := contention(s, "etcd's concurrency.Mutex", func(n int) (contender, error) {
		session, err := concurrency.NewSession(etcd.clients[n%3])
		if err != nil {
			return nil, err
		}
		s.Defer(session.Close)
		mutex := concurrency.NewMutex(session, "lock")
		return func(held func()) error {
			if err := mutex.Lock(s); err != nil {
				return err
			}
			held()
			return mutex.Unlock(s)
		}, nil
	})
	if err != nil {
		return err
	}
	if err := inTurn(s, "/s", byRedis, byDial, theirs); err != nil {
		return err
	}
	s.Figure("RMW.LOCK's rate over etcd's", report.Ratios(byRedis.rounds, theirs.rounds), "×", rig.AtLeast(5))
	s.Figure("Lock's rate over etcd's", report.Ratios(byDial.rounds, theirs.rounds), "×", rig.AtLeast(5))
	return nil
}
