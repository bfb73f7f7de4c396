package rig

import (
	"context"
	"fmt"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
)

// Locking turns what Embedded returns into a system whose every operation takes a lock and gives it back.
func (sys System) Locking() System {
	db := sys.db
	sys.Stateless, sys.Target = true, func(_ int, keys *load.Keyspace) (load.Client, error) {
		return &locker{db: db, key: string(keys.AppendName(nil, 0))}, nil
	}
	return sys
}

type locker struct {
	db    *rmwpaxos.DB
	key   string
	token uint64
}

func (*locker) Close() error { return nil }

func (l *locker) Do(ops []load.Op) error {
	for range ops {
		lock, err := l.db.Lock(context.Background(), l.key, rmwpaxos.LockOptions{})
		if err != nil {
			return err
		}
		if lock.Token() <= l.token {
			return fmt.Errorf("%w: the token %d came after %d", load.ErrWrong, lock.Token(), l.token)
		}
		l.token = lock.Token()
		if err := lock.Unlock(context.Background()); err != nil {
			return err
		}
	}
	return nil
}
