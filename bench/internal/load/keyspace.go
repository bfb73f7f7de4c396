package load

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
)

const (
	stampSize = 8
	// firstName gives all names one length.
	firstName = 10_000_000
	// A sweep over all keys uses so many clients, with so many operations in flight each.
	sweepClients  = 16
	sweepPipeline = 64
)

// Keyspace is a range of keys that nobody else uses, and the record of what was written to them.
type Keyspace struct {
	prefix string
	// template is nil for counters.
	template []byte
	counts   []count
	// sum adds up the answers to increments, modulo 2⁶⁴, and told counts them.
	sum, told atomic.Uint64

	// used counts the keys that Workload.Fresh has taken.
	used atomic.Int64

	stamps atomic.Int64
	// settled is the stamp up to which all values have been overwritten.
	settled atomic.Int64
	// latest takes its place for OwnedValues, with the stamp of each key's last write.
	latest []atomic.Int64
}

// count is the writes to one key.
type count struct{ done, uncertain atomic.Uint32 }

// Counters returns n keys that writes increment.
func Counters(n int) *Keyspace {
	return &Keyspace{prefix: "bench:" + rand.Text()[:8] + ":", counts: make([]count, n)}
}

// Value returns one key that writes replace with size bytes, at least 8, which do not compress.
func Value(size int) *Keyspace {
	k := Counters(1)
	k.template = make([]byte, max(size, stampSize))
	rand.Read(k.template)
	return k
}

// OwnedValues returns n keys like that of Value, each of which has one writer at a time.
func OwnedValues(n, size int) *Keyspace {
	k := Value(size)
	k.counts, k.latest = make([]count, n), make([]atomic.Int64, n)
	return k
}

// Len is the number of keys.
func (k *Keyspace) Len() int { return len(k.counts) }

// ValueSize is zero for counters.
func (k *Keyspace) ValueSize() int { return len(k.template) }

// AppendName appends the name of a key.
func (k *Keyspace) AppendName(b []byte, key int) []byte {
	return strconv.AppendInt(append(b, k.prefix...), int64(firstName+key), 10)
}

// AppendValue appends what a write with this stamp stores.
func (k *Keyspace) AppendValue(b []byte, stamp int64) []byte {
	return append(binary.BigEndian.AppendUint64(b, uint64(stamp)), k.template[stampSize:]...)
}

// StampOf is the reverse of AppendValue.
func (k *Keyspace) StampOf(value []byte) (int64, error) {
	if len(value) != len(k.template) || string(value[stampSize:]) != string(k.template[stampSize:]) {
		return 0, fmt.Errorf("%w: read %d bytes that nobody wrote", ErrWrong, len(value))
	}
	return int64(binary.BigEndian.Uint64(value)), nil
}

// ErrWrong marks an answer that a linearizable, exactly-once register cannot give.
var ErrWrong = errors.New("wrong answer")

// begin readies op, and returns the least that it may find.
func (k *Keyspace) begin(op *Op) (least int64) {
	if k.template == nil {
		return int64(k.counts[op.Key].done.Load())
	}
	if op.Write {
		op.Value = k.stamps.Add(1)
	}
	if k.latest != nil {
		return k.latest[op.Key].Load()
	}
	return k.settled.Load()
}

// tally is one client's share of Keyspace.sum and Keyspace.told.
type tally struct{ sum, told uint64 }

// end records and checks the answer to op.
func (k *Keyspace) end(op *Op, least int64, t *tally) error {
	switch {
	case op.Outcome == Uncertain && op.Write:
		k.counts[op.Key].uncertain.Add(1)
		return nil
	case op.Outcome != Done:
		return nil
	case op.Write:
		// An uncertain write may still land, after any later one.
		if k.counts[op.Key].done.Add(1); k.latest != nil && k.counts[op.Key].uncertain.Load() == 0 {
			k.latest[op.Key].Store(op.Value)
		}
		if k.template != nil || op.Value == 0 {
			return nil
		}
		t.sum, t.told, least = t.sum+uint64(op.Value), t.told+1, least+1
	}
	if op.Value < least {
		return fmt.Errorf("%w: %s answered %d, after %d was certain", ErrWrong, k.AppendName(nil, op.Key), op.Value, least)
	}
	return nil
}

func (k *Keyspace) add(t tally) {
	k.sum.Add(t.sum)
	k.told.Add(t.told)
}

// settle notes that a run which began after stamp has written a value.
func (k *Keyspace) settle(stamp int64) {
	if k.template != nil && k.counts[0].uncertain.Load() == 0 {
		k.settled.Store(stamp + 1)
	}
}

// Fill writes every key once.
func (k *Keyspace) Fill(ctx context.Context, target Target) error {
	defer k.settle(k.stamps.Load())
	return k.sweep(ctx, target, true, func(Op) error { return nil })
}

// Check reads every key, and compares it with the record. No run may be under way.
func (k *Keyspace) Check(ctx context.Context, target Target) error {
	var total, sum atomic.Uint64
	err := k.sweep(ctx, target, false, func(op Op) error {
		c := &k.counts[op.Key]
		most := int64(c.done.Load()) + int64(c.uncertain.Load())
		if k.template != nil {
			most = k.stamps.Load()
		}
		if op.Value > most {
			return fmt.Errorf("%w: %s holds %d, after at most %d writes", ErrWrong, k.AppendName(nil, op.Key), op.Value, most)
		}
		total.Add(uint64(op.Value))
		sum.Add(uint64(op.Value) * uint64(op.Value+1) / 2)
		return nil
	})
	// If every increment told its sum, those of each key must have been 1 to N.
	if err == nil && k.template == nil && k.told.Load() == total.Load() && k.sum.Load() != sum.Load() {
		return fmt.Errorf("%w: the answers to increments were not 1 to N", ErrWrong)
	}
	return err
}

// sweep reads or writes each key until that succeeds, and shows look the answer.
func (k *Keyspace) sweep(ctx context.Context, target Target, write bool, look func(Op) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var next atomic.Int64
	var sweeping sync.WaitGroup
	for n := range min(sweepClients, (k.Len()+sweepPipeline-1)/sweepPipeline) {
		sweeping.Go(func() {
			client, err := target(n, k)
			if err == nil {
				err = errors.Join(k.sweepWith(ctx, client, &next, write, look), client.Close())
			}
			if err != nil {
				fail(err)
			}
		})
	}
	sweeping.Wait()
	return context.Cause(ctx)
}

func (k *Keyspace) sweepWith(ctx context.Context, client Client, next *atomic.Int64, write bool, look func(Op) error) error {
	const tries = 5
	b := newBatch(k, client, sweepPipeline)
	defer func() { k.add(b.tally) }()
	for failures := 0; ctx.Err() == nil; {
		if len(b.ops) == 0 {
			first := int(next.Add(sweepPipeline)) - sweepPipeline
			for key := first; key < min(first+sweepPipeline, k.Len()); key++ {
				b.ops = append(b.ops, Op{Key: key, Write: write})
			}
			if failures = 0; len(b.ops) == 0 {
				return nil
			}
		}
		if err := b.do(); err != nil {
			return err
		}
		again := b.ops[:0]
		for _, op := range b.ops {
			if op.Outcome != Done {
				again = append(again, Op{Key: op.Key, Write: write})
			} else if err := look(op); err != nil {
				return err
			}
		}
		if b.ops, failures = again, failures+1; len(again) > 0 && failures == tries {
			return fmt.Errorf("%s failed %d times in a row; has the cluster a quorum?", k.AppendName(nil, again[0].Key), tries)
		}
	}
	return nil
}

// batch sends one client's operations and checks their answers.
type batch struct {
	keys   *Keyspace
	client Client
	ops    []Op
	least  []int64
	tally  tally
}

func newBatch(keys *Keyspace, client Client, size int) batch {
	return batch{keys: keys, client: client, ops: make([]Op, 0, size), least: make([]int64, size)}
}

func (b *batch) do() error {
	for i := range b.ops {
		b.least[i] = b.keys.begin(&b.ops[i])
	}
	err := b.client.Do(b.ops)
	for i := 0; err == nil && i < len(b.ops); i++ {
		err = b.keys.end(&b.ops[i], b.least[i], &b.tally)
	}
	return err
}
