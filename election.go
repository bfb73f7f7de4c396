package rmwpaxos

import (
	"bytes"
	"context"
	"crypto/rand"
	"iter"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/lease"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// nameEnd parts a candidate's name from the random rest of its lock's owner.
const nameEnd = "#"

// Election picks one leader at a time among candidates, in the order in which they came.
// It is a [Lock] whose holder has a name. It is safe for concurrent use.
type Election struct {
	db  *DB
	key string
}

// Leader describes who leads. The zero value is nobody.
type Leader struct {
	// Name is what it gave to [Election.Campaign], such as its address.
	Name string
	// Token is its fencing token, which is above that of every earlier leader.
	Token uint64
}

// Election returns the election held in key.
func (db *DB) Election(key string) *Election { return &Election{db, key} }

// Campaign waits until the caller leads, as [DB.Lock] does. Names need not differ.
func (e *Election) Campaign(ctx context.Context, name string, options LockOptions) (*Term, error) {
	lock, err := e.db.lock(ctx, e.key, name+nameEnd+rand.Text(), options, (*Lock).acquireInTurn)
	if err != nil {
		return nil, err
	}
	return &Term{lock}, nil
}

// Leader returns who leads now.
func (e *Election) Leader(ctx context.Context) (leader Leader, err error) {
	err = e.db.view(ctx, e.key, register.String, func(v register.Value) (err error) {
		leader, err = leaderOf(v, register.Env{})
		return err
	})
	if err != nil {
		return Leader{}, err
	}
	return leader, nil
}

// Observe yields who leads now, and then each change of that, under the rules of [DB.Watch].
// Between two leaders it may yield nobody.
func (e *Election) Observe(ctx context.Context) iter.Seq2[Leader, error] {
	return follow(ctx, e.db, e.key, func(v register.Value, env register.Env) uint64 {
		// Renewals and candidates change the key's version, and not its holder's token.
		if _, token, held := lease.Holder(v); held {
			env.Version = token
		}
		return env.Token()
	}, leaderOf)
}

func leaderOf(v register.Value, _ register.Env) (Leader, error) {
	owner, token, held := lease.Holder(v)
	if !held && v.Kind != register.Absent {
		return Leader{}, errNotALock
	}
	if end := bytes.LastIndex(owner, []byte(nameEnd)); end >= 0 {
		owner = owner[:end]
	}
	return Leader{Name: string(owner), Token: token}, nil
}

// Term is one leader's time in office. It renews itself until [Term.Resign], and is safe for concurrent use.
// What [Lock] says of paused holders is true of leaders too.
type Term struct{ lock *Lock }

// Token is the fencing token, which is above that of every earlier leader.
func (t *Term) Token() uint64 { return t.lock.Token() }

// Context ends when the term does, as in [Lock.Context].
func (t *Term) Context() context.Context { return t.lock.Context() }

// Err is nil during the term, and otherwise as in [Lock.Err].
func (t *Term) Err() error { return t.lock.Err() }

// Resign ends the term and lets the next candidate lead, as in [Lock.Unlock].
func (t *Term) Resign(ctx context.Context) error { return t.lock.Unlock(ctx) }
