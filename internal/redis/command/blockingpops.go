package command

import (
	"math"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// popRule is that of a blocking pop: the kind that it takes from.
type popRule register.Kind

func (kind popRule) step(b *Blocked, old register.Value, env register.Env) (next register.Value, write, over bool) {
	switch {
	// A value of another type is an error only if it is there from the start.
	case old.Kind == register.Kind(kind), old.Kind != register.Absent && b.phase == waiting && !b.Wait.Parked:
		next, write = b.Apply(old, env)
		return next, write, true
	case b.phase != waiting:
		b.Out.nullArray()
		return old, false, true
	}
	return old, false, false
}

func (kind popRule) Due(v register.Value, _ register.Env) int64 {
	if v.Kind == register.Kind(kind) {
		return register.AtOnce
	}
	return register.Never
}

// parseSeconds reads the timeout of a pop, where zero is none.
func parseSeconds(arg []byte) (time.Duration, error) {
	seconds, ok := parseScore(arg)
	switch millis := math.Ceil(seconds * 1000); {
	case !ok:
		return 0, Refusal("ERR timeout is not a float or out of range")
	case millis < 0 || millis >= math.MaxInt64:
		return 0, errNegativeTimeout
	case millis == 0 || millis > float64(Forever.Milliseconds()):
		return Forever, nil
	default:
		return time.Duration(millis) * time.Millisecond, nil
	}
}

// blpop is BLPOP or BRPOP where it cannot wait.
func blpop(at end) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		if _, err := parseSeconds(args[len(args)-1]); err != nil {
			return err
		}
		switch l, err := j.list(); {
		case err != nil:
			return err
		case l.Len() == 0:
			j.Out.nullArray()
		default:
			all := span{0, l.Len()}
			j.Out.Array(2)
			j.Out.Bulk(args[1])
			j.Out.Bulk(l.At(all.take(at, 1).from))
			j.keepElements(l, all.drop(at, 1))
		}
		return nil
	}
}

// bzpop is BZPOPMIN or BZPOPMAX where it cannot wait.
func bzpop(at end) func(*Job, [][]byte) error {
	return func(j *Job, args [][]byte) error {
		if _, err := parseSeconds(args[len(args)-1]); err != nil {
			return err
		}
		switch z, err := j.sortedSet(); {
		case err != nil:
			return err
		case z.Len() == 0:
			j.Out.nullArray()
		default:
			popped := span{0, z.Len()}.take(at, 1)
			j.Out.Array(3)
			j.Out.Bulk(args[1])
			for _, s := range scoredFrom(z, popped, at) {
				j.Out.scored(s)
			}
			j.removeScored(z, popped)
		}
		return nil
	}
}
