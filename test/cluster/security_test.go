package cluster_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
)

const password = "correct-horse-battery"

func newKey(t *testing.T) string {
	key, exit := run(t, "keygen")
	want(t, exit, 0)
	return key
}

func secretFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "secret")
	writeFile(t, path, content)
	return path
}

// layOutLocked is a cluster with a key and a password.
func layOutLocked(t *testing.T) *cluster {
	keyFile, passwordFile := secretFile(t, newKey(t)), secretFile(t, password+"\n")
	cl := layOut(t, localcluster.Options{
		Password: password, HTTP: true,
		Flags: append([]string{"--key-file", keyFile, "--password-file", passwordFile}, patient...),
	})
	cl.keyFile, cl.passwordFile = keyFile, passwordFile
	return cl
}

func TestAWrongPasswordReadsAndChangesNothing(t *testing.T) {
	t.Parallel()
	cl := layOutLocked(t)
	cl.start(cl.Replicas...)
	ctx, a := t.Context(), cl.Replicas[0]
	keys := contents{"k": "v"}.write(t, cl.redis(a))

	for given, refusal := range map[string]string{"": "NOAUTH", "wrong": "WRONGPASS"} {
		client := redis.NewClient(&redis.Options{Addr: a.Addr, Password: given, MaxRetries: -1})
		for _, args := range [][]any{{"GET", "k"}, {"SET", "k", "changed"}, {"FLUSHALL"}, {"RMW.STATUS"}, {"RMW.ROUTES"}, {"RMW.MEMBER", "REMOVE", "c"}} {
			wantError(t, client.Do(ctx, args...).Err(), refusal)
		}
		must(t, client.Close())
		_, err := rmwpaxos.Dial(ctx, a.Addr, rmwpaxos.DialConfig{Password: given, KeyFile: cl.keyFile})
		wantError(t, err, "password")
	}
	wrong := secretFile(t, "wrong")
	for _, args := range [][]string{{"get", "k"}, {"del", "k"}, {"status"}, {"member", "remove", "c"}} {
		output, exit := run(t, append(args, "--addr", a.Addr, "--password-file", wrong)...)
		want(t, exit, 1)
		wantText(t, output, "the password is wrong")
	}

	keys.verify(t, cl.redis(a))
	want(t, cl.awaitHealthy(a).Epoch, 1)
	for _, text := range []string{a.Log(), cl.cli(a, 0, "status", "--json"), readFile(t, a.Data)} {
		want(t, strings.Contains(text, password) || strings.Contains(text, strings.TrimSpace(readFile(t, cl.keyFile))), false)
	}
}

func TestAWrongKeyNeitherJoinsNorProposes(t *testing.T) {
	t.Parallel()
	cl := layOutLocked(t)
	cl.start(cl.Replicas...)
	ctx, a, c := t.Context(), cl.Replicas[0], cl.Replicas[2]
	keys := contents{"k": "v"}.write(t, cl.redis(a))
	wrong, clientsKey := secretFile(t, newKey(t)), secretFile(t, newKey(t))
	dialled := make(chan error, 1)
	go func() {
		_, err := rmwpaxos.Dial(ctx, a.Addr, rmwpaxos.DialConfig{Password: password, KeyFile: clientsKey})
		dialled <- err
	}()
	_, err := rmwpaxos.Dial(ctx, a.Addr, rmwpaxos.DialConfig{Password: password})
	wantError(t, err, "the cluster has a key")

	// A new replica has another key, one has none, and a voter comes back with another.
	other, err := cl.Add("other", "--key-file", wrong)
	must(t, err)
	keyless, err := cl.Add("keyless", "--key-file", "")
	must(t, err)
	cl.stop(c)
	c.Flags = append(c.Flags, "--key-file", wrong)
	other.Join, keyless.Join = []string{a.Gossip}, []string{a.Gossip}
	for _, r := range []*replica{other, keyless, c} {
		r.Flags = append(r.Flags, "--timeout", "200ms")
		cl.launch(r)
	}
	for _, r := range []*replica{other, keyless, c} {
		want(t, cl.awaitAdvice(r, "key mismatch", "--key-file").Health, admin.Unavailable)
		wantError(t, cl.redis(r).Get(ctx, "k").Err(), "TRYAGAIN ")
		wantError(t, cl.redis(r).Set(ctx, "k", "changed", 0).Err(), "TRYAGAIN ")
	}
	wantError(t, <-dialled, "check the cluster key")

	status := cl.awaitStatus(a, "c to count as down", func(s admin.Status) bool { return !member(s, "c").Alive })
	want(t, len(status.Members), 3)
	keys.verify(t, cl.redis(a))
}

func TestDamagedAndReplayedDatagramsChangeNoResult(t *testing.T) {
	t.Parallel()
	for name, layOut := range map[string]func(*testing.T) *cluster{
		"sealed": layOutLocked,
		"plain":  func(t *testing.T) *cluster { return layOut(t, localcluster.Options{Flags: patient, HTTP: true}) },
	} {
		t.Run(name, func(t *testing.T) {
			cl := layOut(t)
			n := cl.relay()
			cl.start(cl.Replicas...)
			a, b, c := cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
			tape := &tape{random: dice(t)}
			var legible atomic.Bool
			n.set(func(d datagram, deliver func([]byte)) {
				if bytes.Contains(d.bytes, []byte(":counter")) {
					legible.Store(true)
				}
				tape.pass(d.bytes, deliver)
			})

			l := startLoad(t, viaRedis{cl.redis(a)}, viaRedis{cl.redis(b)}, viaDial{cl.dial(c)})
			eventually(t, "many replays", func() bool { return t.Failed() || tape.length() > 3000 })
			c.Kill()
			cl.start(c)
			l.finish(cl.redis(c))

			// The votes on keys that are long deleted arrive once more, and the heartbeats of runs that have ended.
			n.heal()
			tape.replayAll()
			for _, r := range cl.Replicas {
				want(t, voters(cl.awaitHealthy(r)), "a b c")
				l.verify(cl.redis(r))
			}
			want(t, cl.metric(a, `rmwpaxos_datagrams_rejected_total{reason="damaged"}`) > 0, true)
			want(t, legible.Load(), name == "plain")
		})
	}
}

// tape records datagrams, damages some, and mixes old ones among them.
type tape struct {
	mu       sync.Mutex
	random   *rand.Rand
	recorded []func()
}

func (t *tape) pass(datagram []byte, deliver func([]byte)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recorded = append(t.recorded, func() { deliver(datagram) })
	switch t.random.IntN(20) {
	case 0:
		damaged := slices.Clone(datagram)
		damaged[t.random.IntN(len(damaged))] ^= 1 << t.random.IntN(8)
		deliver(damaged)
	case 1:
		deliver(datagram[:t.random.IntN(len(datagram))])
	case 2, 3, 4, 5:
		t.recorded[t.random.IntN(len(t.recorded))]()
		fallthrough
	default:
		deliver(datagram)
	}
}

func (t *tape) length() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.recorded)
}

func (t *tape) replayAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, replay := range t.recorded {
		replay()
	}
}

func TestTheKeyIsRotatedUnderLoad(t *testing.T) {
	t.Parallel()
	cl := layOutLocked(t)
	old, fresh := readFile(t, cl.keyFile), newKey(t)
	files := map[*replica]string{}
	for _, r := range cl.Replicas {
		files[r] = secretFile(t, old)
		r.Flags = append(r.Flags, "--key-file", files[r])
	}
	cl.start(cl.Replicas...)
	a, b, c := cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
	// The client has both keys from the start, and changes over to the new one as it runs.
	writeFile(t, cl.keyFile, old+fresh)
	l := startLoad(t, viaRedis{cl.redis(a)}, viaRedis{cl.redis(b)}, viaRedis{cl.redis(c)}, viaDial{cl.dial(a)})

	for step, keys := range []string{old + fresh, fresh + old, fresh} {
		for _, r := range cl.Replicas {
			writeFile(t, files[r], keys)
			must(t, r.Signal(syscall.SIGHUP))
			eventually(t, r.Name+" to reload", func() bool { return strings.Count(r.Log(), "reloaded the keys") == step+1 })
			l.advance()
		}
		if step == 0 {
			writeFile(t, cl.keyFile, fresh+old)
		}
	}
	l.finish(cl.redis(c))
	cl.awaitHealthy(a, b, c)

	// Gossip has changed over too.
	cl.stop(c)
	cl.start(c)
	d, err := cl.Add("d", "--key-file", secretFile(t, old))
	must(t, errors.Join(err, d.Start()))
	cl.awaitAdvice(d, "key mismatch")
}
