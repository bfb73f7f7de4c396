package command

import (
	"sync/atomic"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/note"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// pinLife is how long a pin lasts at least, in milliseconds, and half of how long at most.
const pinLife = 15_000

// Sighting is what WATCH saw of a key. It is a register.Op, which reads the key.
//
// A key that is created and deleted again leaves no trace once its slots are freed. So the
// sighting of an absent key needs a witness, or else must pin the key's slots.
type Sighting struct {
	// Pin makes it write a note to an absent key.
	Pin bool
	// Past is that of its witness.
	Past uint64

	version, revision uint64
	// buried is the highest version of a tombstone that its witness has heard of.
	buried atomic.Uint64
}

// Apply implements register.Op.
func (s *Sighting) Apply(old register.Value, env register.Env) (next register.Value, write bool) {
	s.version, s.revision = env.Version, env.Revision
	if _, until := note.Find(old, note.Watched); s.Pin && s.Absent() && until < env.Now+pinLife {
		if next, write = note.Put(nil, old, env.Time, note.Watched, nil, env.Now+2*pinLife); write {
			s.revision = env.Next
		}
	}
	return next, write
}

// Absent reports whether the key was.
func (s *Sighting) Absent() bool { return s.version == 0 }

// Buried is for a register.Witness.
func (s *Sighting) Buried(version uint64) { s.buried.Store(max(s.buried.Load(), version)) }

func (s *Sighting) isCurrent(env register.Env) bool {
	switch {
	case env.Version != s.version:
		return false
	case !s.Absent():
		return true
	case s.Pin:
		return env.Revision == s.revision
	}
	// A life takes two versions. One more is a new tombstone in the place of the old.
	return max(env.Revision, s.buried.Load()) <= max(s.revision, s.Past)+1
}
