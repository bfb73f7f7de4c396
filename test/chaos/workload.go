//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos"
)

const (
	// beat limits each client to one operation. All keep the same beat, so that few operations make many races.
	beat = 25 * time.Millisecond
	// A round bounds the history of a key, and its writes in doubt, each of which doubles the checker's work.
	roundLength    = 4 * time.Second
	roundMaxDoubts = 6
	// totalKey is incremented throughout the run.
	totalKey = "total"
)

// round has keys of its own, because a write in doubt may apply at any later time.
type round struct {
	number int
	// users counts those who have an operation of this round under way.
	users   sync.WaitGroup
	began   time.Time
	doubts  int
	issued  int
	history map[string][]operation
}

func (r *round) key(name string) string { return fmt.Sprintf("%s-%d", name, r.number) }

// user is a client that sends one request at a time.
type user struct {
	client
	number int
	way    string
	random *rand.Rand
	// seen is the last value that it saw in each of the two registers, for a compare-and-swap to expect.
	seen [2]string
}

type workload struct {
	cluster *cluster
	dbs     []*rmwpaxos.DB
	users   []*user
	// auditor makes the last read of each key.
	auditor *user
	// ended bounds the rounds that wait to be checked.
	ended chan *round

	mu      sync.Mutex
	current *round
	counts  map[string]*[verbs][outcomes]int
	total   counter
	checked int
	ledgers ledgers
}

var ways = []string{"Redis", "Dial"}

func newWorkload(ctx context.Context, c *cluster, seed uint64) (*workload, error) {
	w := &workload{cluster: c, ended: make(chan *round, 64), counts: map[string]*[verbs][outcomes]int{"Redis": {}, "Dial": {}}}
	add := func(way string, c client) {
		number := len(w.users)
		w.users = append(w.users, &user{client: c, number: number, way: way, random: rand.New(rand.NewPCG(seed, 1000+uint64(number)))})
	}
	for place := range 2 * founders {
		add("Redis", &redisClient{cluster: c, place: place})
	}
	for _, r := range c.replicas[1:founders] {
		db, err := rmwpaxos.Dial(ctx, r.clientAddr(), rmwpaxos.DialConfig{Password: c.password, KeyFile: c.path("key")})
		if err != nil {
			w.close()
			return nil, err
		}
		w.dbs = append(w.dbs, db)
		for range 2 {
			add("Dial", dialClient{db})
		}
	}
	w.auditor = &user{client: &redisClient{cluster: c}, number: len(w.users)}
	w.current = newRound(1)
	return w, nil
}

func newRound(number int) *round {
	return &round{number: number, began: time.Now(), history: map[string][]operation{}}
}

func (w *workload) close() {
	for _, db := range w.dbs {
		_ = db.Close()
	}
}

// run sends requests until storm ends, and checks each round while the next goes on.
// A violation goes to the cluster's fail.
func (w *workload) run(ctx, storm context.Context) {
	var users sync.WaitGroup
	for _, u := range w.users {
		users.Go(func() {
			for pause(storm, time.Until(time.Now().Truncate(beat).Add(beat))) {
				if err := w.step(ctx, u); err != nil {
					w.cluster.fail(err)
				}
			}
		})
	}
	go func() {
		users.Wait()
		w.ended <- w.current
		close(w.ended)
	}()
	for r := range w.ended {
		if r.users.Wait(); ctx.Err() == nil {
			if err := w.audit(ctx, r); err != nil {
				w.cluster.fail(fmt.Errorf("round %d, from %s: %w", r.number, r.began.Format(time.TimeOnly), err))
			}
		}
	}
}

// join returns the round for a new operation, and a number that no other in that round has.
func (w *workload) join() (*round, int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if r := w.current; r.doubts >= roundMaxDoubts || time.Since(r.began) > roundLength {
		select {
		case w.ended <- r:
		default:
			w.cluster.fail(fmt.Errorf("%d rounds are waiting to be checked; the machine is too slow", cap(w.ended)))
		}
		w.current = newRound(r.number + 1)
	}
	w.current.users.Add(1)
	w.current.issued++
	return w.current, w.current.issued
}

func (w *workload) step(ctx context.Context, u *user) error {
	r, serial := w.join()
	defer r.users.Done()
	var q request
	register := u.random.IntN(len(u.seen))
	registerKey := r.key("register" + strconv.Itoa(register))
	switch n := u.random.IntN(10); {
	case n < 1:
		q = request{verb: increment, key: totalKey}
	case n < 3:
		q = request{verb: extend, key: r.key("ledger"), value: entry(serial)}
	case n < 5:
		q = request{verb: []verb{read, increment, increment}[u.random.IntN(3)], key: r.key("counter")}
	default:
		// The values are so far apart that increments never lead from one to another.
		q = request{key: registerKey, value: strconv.Itoa(serial * 10_000), expected: u.seen[register]}
		q.verb = []verb{read, read, increment, swap, compareAndSwap, remove}[u.random.IntN(6)]
	}
	op, err := u.send(ctx, q)
	if err != nil {
		return err
	}
	if q.key == registerKey && (q.verb == read || q.verb == increment) {
		u.seen[register] = op.reply
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	w.counts[u.way][q.verb][op.outcome]++
	if q.key == totalKey {
		return w.total.record(op)
	}
	if op.outcome == uncertain && q.verb != read {
		r.doubts++
	}
	r.history[q.key] = append(r.history[q.key], op)
	return nil
}

func (u *user) send(ctx context.Context, q request) (operation, error) {
	op := operation{request: q, client: u.number, began: time.Now()}
	reply, err := u.do(ctx, q)
	op.ended = time.Now()
	if op.outcome, err = classify(err); err != nil {
		return op, fmt.Errorf("%s on %s: unexpected error: %w", q, q.key, err)
	}
	if op.outcome == succeeded {
		op.reply = reply
	}
	return op, nil
}

// insist repeats a read or a delete until it succeeds.
func (u *user) insist(ctx context.Context, q request) (op operation, err error) {
	err = insist(ctx, func() (err error) {
		op = operation{request: q, client: u.number, began: time.Now()}
		op.reply, err = u.do(ctx, q)
		op.ended = time.Now()
		return err
	})
	return op, err
}

// audit reads, checks and deletes each key of a round.
func (w *workload) audit(ctx context.Context, r *round) error {
	for key, history := range r.history {
		last, err := w.auditor.insist(ctx, request{verb: read, key: key})
		if err != nil {
			return err
		}
		if key == r.key("ledger") {
			err = w.ledgers.check(history, last.reply)
		}
		if err = errors.Join(err, checkLinearizable(append(history, last), w.cluster.path(key+".html"))); err != nil {
			return fmt.Errorf("key %s: %w", key, err)
		}
		if _, err := w.auditor.insist(ctx, request{verb: remove, key: key}); err != nil {
			return err
		}
	}
	w.checked++
	return nil
}

// verify runs once the faults have ended. Every client must then get through, and read a total that adds up.
func (w *workload) verify(ctx context.Context) error {
	var problems []error
	for _, u := range w.users {
		op, err := u.insist(ctx, request{verb: read, key: totalKey})
		if err == nil {
			err = w.total.check(op.reply)
		}
		if err != nil {
			return fmt.Errorf("%s client %d, after the faults: %w", u.way, u.number, err)
		}
	}
	for _, way := range ways {
		for v, count := range w.counts[way] {
			if sent := count[succeeded] + count[refused] + count[uncertain]; count[succeeded] < max(10, sent/4) {
				problems = append(problems, fmt.Errorf("%s %s: only %d of %d succeeded", way, verbNames[v], count[succeeded], sent))
			}
		}
	}
	return errors.Join(problems...)
}

func (w *workload) report(out io.Writer) {
	const row = "%-24s %10v %10v %10v %14v\n"
	fmt.Fprintf(out, "\n"+row, "operation", "succeeded", "TRYAGAIN", "uncertain", "no connection")
	var all [outcomes]int
	for _, way := range ways {
		for v, count := range w.counts[way] {
			fmt.Fprintf(out, row, way+" "+verbNames[v], count[succeeded], count[refused], count[uncertain], count[unsent])
			for o := range all {
				all[o] += count[o]
			}
		}
	}
	fmt.Fprintf(out, row, "all", all[succeeded], all[refused], all[uncertain], all[unsent])
	fmt.Fprintf(out, "\nrounds checked: %d\n", w.checked)
	fmt.Fprintf(out, "appends found once in their ledger: %s acknowledged, %s TRYAGAIN, %s uncertain\n",
		w.ledgers[succeeded], w.ledgers[refused], w.ledgers[uncertain])
	if w.total.last > 0 {
		fmt.Fprintf(out, "the run's counter: %d, from %d acknowledged and %d uncertain increments\n", w.total.last, w.total.acknowledged, w.total.uncertain)
	}
}
