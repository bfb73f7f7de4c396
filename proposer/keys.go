package proposer

import (
	"bytes"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/process/prefetch"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// What is remembered of idle keys is bounded by each of these.
const (
	maxIdleKeys  = 1 << 15
	maxIdleBytes = 32 << 20
	maxIdleTime  = 2 * time.Minute
)

// key is what this proposer knows of one key's register. It has a lane, waits for one, or is idle.
type key struct {
	name  []byte
	queue []waiter
	lane  *lane

	// held is the state proposed in heldRound. That stays true; that it is current may not.
	heldRound paxos.Round
	held      paxos.State
	// promise is a round that a quorum of promiseEpoch promised while held was
	// its highest vote, and in which nothing has been proposed yet.
	promise      paxos.Round
	promiseEpoch uint64
	// used is when its last batch ended.
	used time.Duration
	// rivals is the proposer's count at the last peek.
	rivals uint64
	// owed is the voters that have not been sent the held state, which is chosen.
	owed paxos.Mask
	// sharedUntil follows the last word of an acceptor that others use or watch the key.
	sharedUntil time.Duration

	hash       uint64
	sameBucket *key
	list       *keyList
	prev, next *key

	// The slices above start out here, which spares a cache miss each.
	shortName  [32]byte
	shortValue [24]byte
	shortQueue [1]waiter
}

// warm is a hint that the key, which is in the cache, and the next in its list are needed soon.
func (k *key) warm() {
	prefetch.Value(k.next)
	if len(k.queue) > 0 {
		prefetch.Value(k.queue[0].request)
	}
}

// waiter is a request that has not ended.
type waiter struct {
	request  *register.Request
	deadline time.Duration
	// inDoubt is set on an at-least-once request whose earlier attempt may have been chosen.
	inDoubt bool
}

// hold remembers the state of a round.
func (k *key) hold(round paxos.Round, state *paxos.State) {
	if round != k.heldRound {
		k.heldRound, k.promise, k.owed = round, paxos.Round{}, 0
		copyState(&k.held, state)
	}
}

func copyState(dst, src *paxos.State) {
	dst.Version, dst.Cur, dst.Prev = src.Version, src.Cur, src.Prev
	dst.Value = append(dst.Value[:0], src.Value...)
}

// keyTable finds keys without allocating, and reuses those idle the longest.
type keyTable struct {
	seed uint64
	// buckets are a power of two, and no fewer than the keys.
	buckets []*key
	count   int
	idle    keyList
}

func (t *keyTable) hash(name []byte) uint64 { return xxh3.HashSeed(name, t.seed) }

func (t *keyTable) bucket(hash uint64) **key { return &t.buckets[hash&uint64(len(t.buckets)-1)] }

func (t *keyTable) find(name []byte, hash uint64) *key {
	k := *t.bucket(hash)
	for k != nil && (k.hash != hash || !bytes.Equal(k.name, name)) {
		k = k.sameBucket
	}
	return k
}

// warm is a hint that the keys with these hashes are needed next.
func (t *keyTable) warm(hashes []uint64) {
	for _, hash := range hashes {
		prefetch.Value(*t.bucket(hash))
	}
	for _, hash := range hashes {
		if k := *t.bucket(hash); k != nil && k.hash != hash {
			prefetch.Value(k.sameBucket)
		}
	}
}

// get finds or makes a key.
func (t *keyTable) get(name []byte, hash uint64) *key {
	k := t.find(name, hash)
	if k != nil {
		return k
	}
	for t.idle.count >= maxIdleKeys || t.idle.bytes > maxIdleBytes {
		k = t.evict()
	}
	if k == nil {
		k = new(key)
		k.name, k.held.Value, k.queue = k.shortName[:0], k.shortValue[:0], k.shortQueue[:0]
	}
	*k = key{name: k.name[:0], queue: k.queue, held: paxos.State{Value: k.held.Value[:0]}, hash: hash}
	k.name = append(k.name, name...)
	if t.count++; t.count > len(t.buckets) {
		t.grow()
	}
	t.link(k)
	return k
}

func (t *keyTable) link(k *key) {
	bucket := t.bucket(k.hash)
	k.sameBucket, *bucket = *bucket, k
}

func (t *keyTable) grow() {
	old := t.buckets
	t.buckets = make([]*key, 2*len(old))
	for _, k := range old {
		for k != nil {
			next := k.sameBucket
			t.link(k)
			k = next
		}
	}
}

// rest makes a key idle.
func (t *keyTable) rest(k *key) {
	// A burst on one key must not pin its queue for ever.
	if cap(k.queue) > 4 && t.idle.count > maxLanes {
		k.queue = k.shortQueue[:0]
	}
	t.idle.moveToBack(k)
	for t.idle.bytes > 2*maxIdleBytes {
		t.evict()
	}
}

// forgetOld drops some of the keys that have been idle for long, and few enough not to delay a step.
func (t *keyTable) forgetOld(now time.Duration) {
	for range 256 {
		if k := t.idle.front; k == nil || now-k.used < maxIdleTime {
			return
		}
		t.evict()
	}
}

func (t *keyTable) evict() *key {
	k := t.idle.front
	t.idle.remove(k)
	t.count--
	link := t.bucket(k.hash)
	for *link != k {
		link = &(*link).sameBucket
	}
	*link = k.sameBucket
	return k
}

// keyList is a queue of keys, linked through them so that it never allocates.
type keyList struct {
	front, back  *key
	count, bytes int
}

// moveToBack takes k from the list that it is in, unless that is this one.
func (l *keyList) moveToBack(k *key) {
	if k.list == l {
		return
	}
	if k.list != nil {
		k.list.remove(k)
	}
	if k.list, k.prev = l, l.back; l.back == nil {
		l.front = k
	} else {
		l.back.next = k
	}
	l.back = k
	l.count++
	l.bytes += cap(k.held.Value)
}

func (l *keyList) remove(k *key) {
	if k.prev == nil {
		l.front = k.next
	} else {
		k.prev.next = k.next
	}
	if k.next == nil {
		l.back = k.prev
	} else {
		k.next.prev = k.prev
	}
	k.list, k.prev, k.next = nil, nil, nil
	l.count--
	l.bytes -= cap(k.held.Value)
}
