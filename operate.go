package rmwpaxos

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/backup"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/vitals"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

var errNotEmbedded = fmt.Errorf("rmwpaxos: %w: only a DB from Open has an Admin; operate the cluster that you dialled with the command line", errors.ErrUnsupported)

// Admin operates a cluster through an embedded replica, which needs no Redis port for it. Its methods
// do what the subcommands of `rmwpaxos` do, and their errors and advice name those subcommands.
// They take as long as their work, or until their context or the [DB] ends. It is safe for concurrent use.
type Admin struct {
	db      *DB
	replica *replica.Replica
}

// Admin returns the way to operate the cluster. After [Dial] it fails with [errors.ErrUnsupported].
func (db *DB) Admin() (*Admin, error) {
	e, ok := db.engine.(embedded)
	if !ok {
		return nil, errNotEmbedded
	}
	return &Admin{db, e.Replica}, nil
}

// run gives work a context that also ends at Close.
func (a *Admin) run(ctx context.Context, work func(context.Context) error) error {
	if err := a.db.admit(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.db.life, cancel)()
	err := work(ctx)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil && !errors.Is(err, ctx.Err()):
		return fmt.Errorf("rmwpaxos: %w: %w", err, ctx.Err())
	}
	return fmt.Errorf("rmwpaxos: %w", err)
}

// Status is what one replica knows of its cluster.
type Status struct {
	// Quorum means that a read for this report was answered, and Healthy that nothing needs attention.
	Quorum, Healthy bool
	Summary         string
	// Advice says what is wrong and what to do, one matter to an entry.
	Advice []string
	// CanLose is how many more voters may fail.
	CanLose int
	// Changing means that a change of voters is under way.
	Changing bool
	// Members are the voters, those excused for being away, and the live replicas without a vote, by name.
	Members []Member
}

// Member is a replica in a [Status].
type Member struct {
	// ID tells replicas of one name apart, and can stand for the name.
	Name, ID string
	// Self is the replica that made the report.
	Self, Alive bool
	// Voter means that it counts in quorums, and Voting that it votes now.
	Voter, Voting bool
	// Slots is the number of keys that it has room for.
	Slots, SlotsUsed int
	// ValueRoom is the bytes that its longer values share.
	ValueRoom, ValueUsed int64
}

// Status reports on the cluster. The lack of a quorum is part of the report, and no error.
func (a *Admin) Status(ctx context.Context) (Status, error) {
	var s admin.Status
	err := a.run(ctx, func(ctx context.Context) error {
		s = a.replica.Status(ctx)
		// A read that was cut short says nothing about the quorum.
		return ctx.Err()
	})
	if err != nil {
		return Status{}, err
	}
	status := Status{Quorum: s.Quorum, Healthy: s.Health == admin.Healthy, Summary: s.Summary, Advice: s.Advice, CanLose: s.CanLose, Changing: s.Change != nil}
	for _, m := range s.Members {
		status.Members = append(status.Members, Member{
			Name: m.Name, ID: m.ID, Self: m.Self, Alive: m.Alive, Voter: m.Voter, Voting: m.Voting, Slots: int(m.Slots), SlotsUsed: int(m.SlotsUsed),
			ValueRoom: m.ValueRoomBytes, ValueUsed: m.ValueUsedBytes,
		})
	}
	return status, nil
}

// SafeToStop returns nil if the cluster keeps a quorum without this replica, and otherwise says why not.
func (a *Admin) SafeToStop(ctx context.Context) error {
	return a.run(ctx, func(ctx context.Context) error {
		if verdict := a.replica.SafeToStop(ctx); !verdict.Safe {
			return errors.New(verdict.String())
		}
		return nil
	})
}

// AddMember gives a vote to a running replica that has joined, and returns once the change is
// complete. The cluster serves throughout. After [ErrUncertain] the change may still take effect:
// stop no replica for it, and repeat the call. After any other error it never will.
func (a *Admin) AddMember(ctx context.Context, name string) error { return a.change(ctx, "ADD", name) }

// RemoveMember takes the vote of a replica away, whether it runs or not. It ends as [Admin.AddMember] does.
func (a *Admin) RemoveMember(ctx context.Context, name string) error {
	return a.change(ctx, "REMOVE", name)
}

// ReplaceMember moves a vote to a running replica. The names are the same for a replica that
// has come back with an empty disk. It ends as [Admin.AddMember] does.
func (a *Admin) ReplaceMember(ctx context.Context, oldName, newName string) error {
	return a.change(ctx, "REPLACE", oldName, newName)
}

func (a *Admin) change(ctx context.Context, words ...string) error {
	return a.run(ctx, func(ctx context.Context) error { return a.replica.ChangeMembers(ctx, words...) })
}

// Sizes are those of [Config]. A zero leaves that size as it is.
type Sizes struct {
	Registers, MaxValue int
	ValueRoom           int64
}

// Resize raises the sizes of every replica while the cluster serves. Those that are down follow when
// they are back, and all go on starting with the [Config] that they had. After an error, repeat the call.
func (a *Admin) Resize(ctx context.Context, to Sizes) error {
	return a.run(ctx, func(ctx context.Context) error {
		return a.replica.Resize(ctx, paxos.Sizes{Registers: to.Registers, MaxValue: to.MaxValue, ValueRoom: to.ValueRoom})
	})
}

// Backup writes all keys to a new file, and counts them. Each is saved at a value that it had during
// the call. The file is that of `rmwpaxos backup`; it gets its name only once it is whole.
func (a *Admin) Backup(ctx context.Context, path string) (keys int, err error) {
	err = a.run(ctx, func(ctx context.Context) error {
		summary, err := backup.Take(ctx, a.replica.ForBackup(), path, func(float64) {})
		if err == nil {
			keys = int(summary.Keys)
		}
		return err
	})
	return keys, err
}

// RestoreOptions adjusts [Admin.Restore]. The zero value is ready to use.
type RestoreOptions struct {
	// Resume finishes an interrupted restore. The cluster need not be empty then, and its keys stay as they are.
	Resume bool
}

// Restore writes a backup into an empty cluster that no client uses yet, and counts the keys restored.
// It changes nothing unless the file is whole and fits. Later fencing tokens are above the old cluster's.
// After [ErrUncertain] some keys may be there; repeat the call with Resume. If some held other
// values already, it restores and counts the rest, and returns an error.
func (a *Admin) Restore(ctx context.Context, path string, options RestoreOptions) (keys int, err error) {
	err = a.run(ctx, func(ctx context.Context) error {
		restored, err := backup.Restore(ctx, a.replica.ForBackup(), path, options.Resume, func(float64) {})
		if errors.Is(err, backup.ErrIncomplete) {
			// Its cause may say "not applied", which is true of one step only.
			return fmt.Errorf("%w: %s", ErrUncertain, err.Error())
		}
		if keys = int(restored.Backup.Keys - restored.Conflicts); err == nil && restored.Conflicts > 0 {
			return fmt.Errorf("left out %d of %d keys, which held other values already; for an exact copy, restore into a new cluster that no client uses",
				restored.Conflicts, restored.Backup.Keys)
		}
		return err
	})
	return keys, err
}

// Handler serves /metrics, /healthz, /readyz and /safe-to-stop as `rmwpaxos serve --http` does, but
// without the metrics of Redis commands and of the process. It asks for no password.
func (a *Admin) Handler() http.Handler {
	serve := vitals.Handler(a.replica)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The program's server outlives the replica, whether that was closed or has failed.
		if cause := context.Cause(a.replica.Life()); cause != nil {
			http.Error(w, cause.Error(), http.StatusServiceUnavailable)
			return
		}
		serve.ServeHTTP(w, r)
	})
}
