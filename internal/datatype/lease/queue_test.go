package lease

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// lockKey is one stored value, and a clock.
type lockKey struct {
	t       *testing.T
	stored  []byte
	version uint64
	now     int64
	limit   int
}

func newLockKey(t *testing.T, limit int) *lockKey {
	k := &lockKey{t: t, now: 1_800_000_000_000, limit: limit}
	k.step(waiter("holder"))
	return k
}

func waiter(owner string) *Waiter { return &Waiter{Owner: []byte(owner), TTL: 3_600_000} }

func (k *lockKey) apply(op register.OpFunc) {
	k.t.Helper()
	var batch register.Batch
	r := register.Request{Op: op}
	batch.Begin(k.stored, register.Env{Time: register.Time{Now: k.now}, Version: k.version, Next: k.version + 1}, k.limit)
	if batch.Apply(&r); r.Err != nil {
		k.t.Fatal(r.Err)
	}
	k.stored, k.version = batch.Result(nil)
}

// step reports whether the waiter has the lock. It checks that Due foretells what Step does.
func (k *lockKey) step(w *Waiter) bool {
	k.t.Helper()
	k.apply(func(old register.Value, env register.Env) (register.Value, bool) {
		due := w.Due(old, env) <= k.now
		next, write, over := w.Step(old, env)
		if due && !write && !over || w.Outcome == Done && !due {
			k.t.Fatalf("%s was due: %t, and wrote: %t", w.Owner, due, write)
		}
		return next, write
	})
	return w.Outcome == Done
}

func (k *lockKey) release() {
	k.apply(func(register.Value, register.Env) (register.Value, bool) { return register.Value{}, true })
}

func (k *lockKey) want(w *Waiter, granted bool) {
	k.t.Helper()
	if k.step(w) != granted {
		k.t.Fatalf("%.20s has the lock: %t", w.Owner, !granted)
	}
}

func TestTheQueueKeepsItsEncoding(t *testing.T) {
	k := newLockKey(t, 1024)
	k.want(waiter("ann"), false)
	const golden = "31803e9318a3010000" + "b85b5c18a301000020000000" + // the envelope, up to the receipts
		"01" + "00726d772e71756575650000" + "03d2496b" + "0e" + // their version, and the note's name, time and size
		"c862bd4c48892c48" + "b85b5c18a301" + // the place
		"6c6f636b3a313a686f6c646572" // lock:1:holder
	if got := hex.EncodeToString(k.stored); got != golden {
		t.Fatalf("a lock with one waiter is stored as %s", got)
	}
}

func TestDeadWaitersRunOutTogether(t *testing.T) {
	k, alive := newLockKey(t, 1024), waiter("alive")
	for _, w := range []*Waiter{waiter("dead"), waiter("dead too"), alive} {
		k.want(w, false)
	}
	k.release()
	for range 3 {
		k.now += renewAge
		k.want(alive, false)
	}
	k.now++
	k.want(alive, true)
	if k.release(); len(k.stored) != 0 {
		t.Fatalf("a free lock without waiters leaves %x", k.stored)
	}
}

func TestAWaiterKeepsItsPlaceThroughAnotherConnection(t *testing.T) {
	k := newLockKey(t, 1024)
	abandoned := waiter("first")
	k.want(abandoned, false)
	k.want(waiter("second"), false)
	k.now += renewAge
	k.want(waiter("first"), false)
	abandoned.Plan = Leave
	k.step(abandoned)
	k.release()
	k.want(&Waiter{Owner: []byte("hasty"), TTL: 1, Plan: LastTry}, false)
	k.want(waiter("second"), false)
	k.want(&Waiter{Owner: []byte("first"), Plan: Leave}, false)
	k.want(waiter("second"), true)
}

func TestWaitersWithoutRoomAreServedToo(t *testing.T) {
	for _, limit := range []int{48, 100, 1024, 64 << 10} {
		k := newLockKey(t, limit)
		var line []*Waiter
		for i := range MaxPlaces + 5 {
			line = append(line, waiter(fmt.Sprint(i)))
			if i == 1 && limit == 1024 {
				line[i].Owner = []byte(strings.Repeat("long", 50))
			}
			k.want(line[i], false)
		}
		for i, w := range line {
			k.release()
			k.want(w, true)
			// Those without a place take one as it becomes free.
			for _, behind := range line[i+1:] {
				if before := k.version; k.step(behind) {
					t.Fatalf("%s has the lock too", behind.Owner)
				} else if k.version != before {
					break
				}
			}
		}
	}
}

func TestPollersKeepTheirPlaceOnlyWhileTheyPoll(t *testing.T) {
	k, patient := newLockKey(t, 1024), waiter("patient")
	try := func() {
		k.apply(func(old register.Value, env register.Env) (register.Value, bool) {
			next, write, _, outcome := Try(nil, old, env, fmt.Append(nil, k.now), 1)
			if outcome != Taken {
				t.Fatalf("a try on a held lock ends as %d", outcome)
			}
			return next, write
		})
	}
	k.want(waiter("dead"), false)
	for range 10 {
		try()
		k.want(patient, false)
		k.now += pollersLife / 2
	}
	k.release()
	k.want(patient, false)
	k.now += pollersLife/2 + 1
	k.want(patient, true)
}
