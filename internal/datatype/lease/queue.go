package lease

import (
	"encoding/binary"
	"iter"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/datatype/note"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// Waiters queue in a note beside the lock's value, which stays as the first release knows it. A free
// lock goes only to the first of them. A place is itself a lease, so a dead waiter's runs out.

const (
	// PlaceLife is how long a place lasts, and so the longest that dead waiters delay the rest.
	PlaceLife = 3 * time.Second
	// MaxPlaces bounds a queue. Further waiters join it as places become free.
	MaxPlaces = 512

	placeLife = int64(PlaceLife / time.Millisecond)
	// A place is due for renewal at renewAge. A run that comes after half of that renews it too.
	renewAge = placeLife / 3
	// A place is the hash of its owner, and the low six bytes of its deadline.
	placeSize = 8 + 6
	// holderRoom is what a queue leaves for the next holder's value, whoever that is.
	holderRoom = 160
)

type place struct {
	owner uint64
	until int64
}

func (p place) append(dst []byte) []byte {
	dst = binary.LittleEndian.AppendUint64(dst, p.owner)
	return binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint32(dst, uint32(p.until)), uint16(p.until>>32))
}

// places yields those that have not run out, in order.
func places(v register.Value, now register.Time) iter.Seq[place] {
	return func(yield func(place) bool) {
		for text, _ := note.Find(v, note.Queue); len(text) >= placeSize; text = text[placeSize:] {
			p := place{binary.LittleEndian.Uint64(text), int64(binary.LittleEndian.Uint64(text[placeSize-8:]) >> 16)}
			if !now.Passed(p.until) && !yield(p) {
				return
			}
		}
	}
}

// isNext reports whether nobody waits ahead of owner.
func isNext(v register.Value, now register.Time, owner []byte) bool {
	for first := range places(v, now) {
		return first.owner == xxh3.Hash(owner)
	}
	return true
}

// Plan is what a Waiter does while the lock is not its own.
type Plan uint8

const (
	// Stay takes the lock in its turn, and until then keeps a place.
	Stay Plan = iota
	// LastTry takes the lock if it can, and otherwise gives its place up.
	LastTry
	// Leave only gives its place up.
	Leave
)

// Waiter acquires a lock in its turn. It is a register.Waiter.
type Waiter struct {
	Owner []byte
	// TTL is in milliseconds.
	TTL  int64
	Plan Plan

	// Token and Outcome are those of the last Step, as from Acquire.
	Token   uint64
	Outcome Outcome

	// renewed is the latest deadline that it has given its place.
	renewed int64
	// unreadable says that the key has receipts of a later release, among which no queue can be kept.
	unreadable           bool
	queue                []place
	data, text, receipts []byte
}

// Step implements register.Waiter.
func (w *Waiter) Step(old register.Value, env register.Env) (next register.Value, write, over bool) {
	if w.Token, w.Outcome = 0, Taken; w.Plan != Leave {
		next, w.Token, w.Outcome = Acquire(w.data, old, env, w.Owner, w.TTL)
	}
	own := place{xxh3.Hash(w.Owner), env.Now + placeLife}
	w.queue = slices.AppendSeq(w.queue[:0], places(old, env.Time))
	at := slices.IndexFunc(w.queue, func(p place) bool { return p.owner == own.owner })
	switch over = w.Outcome != Taken || w.Plan != Stay; {
	// The same owner has taken the place up elsewhere.
	case w.Plan == Leave && at >= 0 && w.renewed != 0 && w.queue[at].until > w.renewed:
		return old, false, true
	case over && at >= 0:
		w.queue = slices.Delete(w.queue, at, at+1)
	case w.Outcome == Done:
	case over:
		return old, false, true
	case at >= 0 && own.until-w.queue[at].until >= renewAge/2:
		w.queue[at], w.renewed = own, own.until
	case at < 0 && len(w.queue) < w.capacity(old, env):
		w.queue, w.renewed = append(w.queue, own), own.until
	default:
		return old, false, false
	}
	if w.Outcome != Done {
		next, write = w.withQueue(old, env)
		return next, write, over
	}
	w.data = next.Data
	return w.granted(next, old, env), true, true
}

// granted adds the queue that remains to the new holder's value.
func (w *Waiter) granted(next, old register.Value, env register.Env) register.Value {
	next.Receipts, next.ReceiptsUntil = old.Receipts, old.ReceiptsUntil
	// A long owner takes the room of the last waiters, who queue again.
	w.queue = w.queue[:min(len(w.queue), w.capacity(next, env))]
	next, _ = w.withQueue(next, env)
	return next
}

// Displaced reports whether it has taken a place, and v has none for it.
func (w *Waiter) Displaced(v register.Value, now register.Time) bool {
	own := xxh3.Hash(w.Owner)
	for p := range places(v, now) {
		if p.owner == own {
			return false
		}
	}
	return w.renewed != 0
}

// capacity is how many places fit beside the key's other receipts and a holder.
func (w *Waiter) capacity(v register.Value, env register.Env) int {
	if w.unreadable {
		return 0
	}
	others := len(v.Receipts)
	if text, until := note.Find(v, note.Queue); until != 0 {
		others -= len(text) + note.Framing(len(text))
	}
	holder := max(len(v.Data), maxFraming+len(w.Owner), min(holderRoom, env.Limit/4))
	return min(max(env.Limit-holder-max(others, 1)-note.Overhead, 0)/placeSize, MaxPlaces)
}

func (w *Waiter) withQueue(v register.Value, env register.Env) (_ register.Value, ok bool) {
	var until int64
	w.text = w.text[:0]
	for _, p := range w.queue {
		w.text, until = p.append(w.text), max(until, p.until)
	}
	if v, ok = note.Put(w.receipts, v, env.Time, note.Queue, w.text, until); ok {
		w.receipts = v.Receipts
	}
	w.unreadable = !ok
	return v, ok
}

// Due implements register.Waiter.
func (w *Waiter) Due(v register.Value, env register.Env) int64 {
	// turn is when the holder and all who are ahead will have run out, if none of them acts.
	turn := register.AtOnce
	switch _, outcome := heldBy(v, w.Owner); outcome {
	case Taken:
		turn = v.Expiry()
	case Done, NotALock:
		return register.AtOnce
	}
	own, ahead := xxh3.Hash(w.Owner), 0
	for p := range places(v, env.Time) {
		if p.owner == own {
			return min(turn, p.until-placeLife+renewAge)
		}
		turn, ahead = max(turn, p.until+1), ahead+1
	}
	if ahead < w.capacity(v, env) {
		return register.AtOnce
	}
	return min(turn, env.Earliest()+renewAge)
}
