package pmem_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// worker is a loop: it holds its own lock for each step, and sleeps while it waits for the disk.
type worker struct {
	sync.Mutex
	part    *pmem.Store
	numbers []int
	values  map[int][]byte
	wake    chan struct{}
}

func (w *worker) change(rng *rand.Rand) error {
	i := w.numbers[rng.IntN(len(w.numbers))]
	key := numbered(i)
	old, had := w.values[i]
	w.part.Warm([][]byte{key})
	if r := lookUp(w.part, string(key)); r.value != string(old) || r.presence == pmem.Damaged || had != (r.presence == pmem.Present) {
		return fmt.Errorf("key %d is %v, want %.12q", i, r, old)
	}
	slot, _, _ := w.part.Find(key)
	switch {
	case !had:
		if _, ok := w.part.Take(key, paxos.Round{N: w.part.Floor() + 1}); ok {
			w.values[i] = nil
		}
	case rng.IntN(5) == 0:
		w.part.RaiseFloor(w.part.Floor() + rng.Uint64N(500))
		w.part.Free(slot)
		delete(w.values, i)
	default:
		value := bytes.Repeat([]byte{byte(rng.Uint32())}, rng.IntN(1+largest>>rng.IntN(10)))
		if w.part.Vote(slot, paxos.Round{N: 1}, &paxos.State{Value: value}) {
			w.values[i] = value
		} else if len(value) <= len(old) && !w.part.Contended() {
			return fmt.Errorf("no room to shrink key %d", i)
		}
	}
	return nil
}

func (w *worker) step(rng *rand.Rand) (pmem.Mark, error) {
	w.Lock()
	defer w.Unlock()
	for range 1 + rng.IntN(8) {
		if err := w.change(rng); err != nil {
			return 0, err
		}
		// Few cores would otherwise seldom interleave the batches.
		if rng.IntN(4) == 0 {
			runtime.Gosched()
		}
	}
	return w.part.Submit()
}

func (w *worker) await(mark pmem.Mark) error {
	for ; ; <-w.wake {
		w.Lock()
		durable, err := w.part.Poll()
		if w.Unlock(); err != nil || durable >= mark {
			return err
		}
	}
}

type workers []*worker

func newWorkers(p parts, keysEach int) (all workers) {
	for i, part := range p {
		all = append(all, &worker{part: part, numbers: p.numbersOf(i, keysEach), values: map[int][]byte{}, wake: make(chan struct{}, 1)})
	}
	for _, part := range p {
		part.Delegate(func(task *pmem.Task) { go all.run(task) })
	}
	return all
}

func (all workers) run(task *pmem.Task) {
	task.Run()
	for _, w := range all {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}

// stop scrubs and grows the store, and compares its counts with the workers'.
func (all workers) stop(grownTo int) error {
	var used int
	var valueUsed int64
	for _, w := range all {
		w.Lock()
		defer w.Unlock()
		for i, value := range w.values {
			used, valueUsed = used+1, valueUsed+pmem.RoomOf(numbered(i), value)
		}
	}
	s := all[0].part
	s.Scrub(300)
	if busy, err := s.Growing(); err != nil {
		return err
	} else if !busy && s.Slots() < grownTo {
		s.Grow(pmem.Size{Registers: grownTo, ValueRoom: int64(grownTo) << 11})
	}
	if u := s.Usage(); u.Used != used || u.ValueUsed != valueUsed || len(s.Damage()) > 0 {
		return fmt.Errorf("%+v and damage %v, want %d keys in %d bytes", u, s.Damage(), used, valueUsed)
	}
	for _, w := range all {
		if _, err := w.part.Submit(); err != nil {
			return err
		}
	}
	return nil
}

func TestPartsRunAtTheSameTime(t *testing.T) {
	const steps = 400
	for _, d := range []pmem.Durability{pmem.Volatile, pmem.Page} {
		path := filepath.Join(t.TempDir(), "a.rmw")
		s := openFile(t, path, pmem.Options{Registers: 140, ValueRoom: 400 << 10, Durability: d})
		// That leaves the slots and the cells for the parts to format.
		fill(t, s, 0, 1, 8)
		succeed(t, s.Reset(7))
		all := newWorkers(s.Split(4), 70)
		var running sync.WaitGroup
		for n, w := range all {
			running.Go(func() {
				for rng, i := newRand(n), 1; i <= steps; i++ {
					mark, err := w.step(rng)
					if err == nil && i%40 == 0 {
						err = w.await(mark)
					}
					if err == nil && n == 0 && i%10 == 0 {
						err = all.stop(2 * i / steps * 200)
					}
					if err != nil {
						t.Errorf("%v, part %d: %v", d, n, err)
						return
					}
				}
			})
		}
		running.Wait()
		succeed(t, s.Close())
		if report := must(pmem.Check(path)); !report.OK() {
			t.Fatalf("%v: %+v", d, report)
		}
		again := parts(openFile(t, path, pmem.Options{Durability: d}).Split(3))
		for _, w := range all {
			for _, i := range w.numbers {
				value, has := w.values[i]
				if r := lookUp(again.of(string(numbered(i))), string(numbered(i))); r.value != string(value) || has != (r.presence == pmem.Present) {
					t.Fatalf("%v: key %d is %v", d, i, r)
				}
			}
		}
	}
}
