package lease

import (
	"bytes"
	"math"
	"os"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

var ann, bob = []byte("worker:7"), []byte("worker")

// at is the environment at a time, in which the next version is the time too.
func at(now int64) register.Env {
	return register.Env{Time: register.Time{Now: now}, Next: uint64(now)}
}

func TestGoldenLayout(t *testing.T) {
	want, err := os.ReadFile("testdata/lock.bin")
	held, token, outcome := Acquire([]byte("old"), register.Value{}, at(42), ann, 100)
	if err != nil || !bytes.Equal(held.Data, want) || held.Kind != register.String || held.Deadline != 142 || token != 42 || outcome != Done {
		t.Errorf("got %+v, token %d, outcome %d (%v)", held, token, outcome, err)
	}
}

func TestTheHolderKeepsItsTokenAndItsTime(t *testing.T) {
	held, _, _ := Acquire(nil, register.Value{}, at(42), ann, 100)
	for ttl, deadline := range map[int64]int64{1: 142, 100: 150, math.MaxInt64: math.MaxInt64} {
		if next, token, outcome := Acquire(nil, held, at(50), ann, ttl); outcome != Done || token != 42 || next.Deadline != deadline || !bytes.Equal(next.Data, held.Data) {
			t.Errorf("acquiring again for %d: got %+v, token %d, outcome %d", ttl, next, token, outcome)
		}
		if next, token, outcome := Extend(held, at(50), ann, ttl); outcome != Done || token != 42 || next.Deadline != deadline {
			t.Errorf("extending by %d: got %+v, token %d, outcome %d", ttl, next, token, outcome)
		}
	}
	if outcome := Release(held, ann); outcome != Done {
		t.Errorf("releasing: got %d", outcome)
	}
}

func wantRefusal(t *testing.T, v register.Value, want Outcome) {
	t.Helper()
	_, token, extended := Extend(v, at(200), ann, 100)
	if released := Release(v, ann); extended != want || released != want || token != 0 {
		t.Errorf("%q: extending gave %d and releasing %d, want %d", v.Data, extended, released, want)
	}
	if _, token, acquired := Acquire(nil, v, at(200), ann, 100); want != Free && (acquired != want || token != 0) {
		t.Errorf("%q: acquiring gave %d, want %d", v.Data, acquired, want)
	}
}

func TestAnExpiredHolderCanNeitherExtendNorRelease(t *testing.T) {
	held, first, _ := Acquire(nil, register.Value{}, at(42), ann, 100)
	var batch register.Batch
	batch.Begin(new(register.Codec).Append(nil, held), at(143), 64)
	var second uint64
	batch.Apply(&register.Request{Op: register.OpFunc(func(old register.Value, env register.Env) (register.Value, bool) {
		wantRefusal(t, old, Free)
		held, second, _ = Acquire(nil, old, env, bob, 100)
		return held, true
	})})
	if second <= first {
		t.Errorf("token %d follows %d", second, first)
	}
	wantRefusal(t, held, Taken)
}

func TestOtherValuesAreNotLocks(t *testing.T) {
	for _, data := range []string{"", "worker:7", "lock:1", "lock::worker:7", "lock:-1:worker:7", "lock:99999999999999999999:worker:7"} {
		wantRefusal(t, register.Value{Kind: register.String, Data: []byte(data)}, NotALock)
	}
	wantRefusal(t, register.Value{Kind: register.Set, Data: []byte("lock:1:worker:7")}, NotALock)
}
