package proposer

import (
	"bytes"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
)

// What is remembered of idle keys is bounded by both of these.
const (
	maxIdleKeys  = 1 << 15
	maxIdleBytes = 32 << 20
)

// key is a register as this proposer sees it. It has a lane, waits for one, or is idle.
type key struct {
	name  []byte
	queue []waiter
	lane  *lane

	// held is the state proposed in heldRound. That stays true; that it is current may not.
	heldRound paxos.Round
	held      paxos.State
	// promise is a round that a quorum of promiseEpoch promised while held was
	// chosen and current, and in which nothing has been proposed yet.
	promise      paxos.Round
	promiseEpoch uint64
	// used is when its last batch ended.
	used time.Duration

	hash       uint64
	sameHash   *key
	list       *keyList
	prev, next *key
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
		k.heldRound, k.promise = round, paxos.Round{}
		copyState(&k.held, state)
	}
}

func copyState(dst, src *paxos.State) {
	*dst = paxos.State{Version: src.Version, Cur: src.Cur, Prev: src.Prev, Value: append(dst.Value[:0], src.Value...)}
}

// keyTable finds keys without allocating, and reuses those idle the longest.
type keyTable struct {
	seed   uint64
	byHash map[uint64]*key
	idle   keyList
}

func newKeyTable(seed uint64) keyTable { return keyTable{seed: seed, byHash: map[uint64]*key{}} }

func (t *keyTable) find(name []byte) *key {
	k := t.byHash[xxh3.HashSeed(name, t.seed)]
	for k != nil && !bytes.Equal(k.name, name) {
		k = k.sameHash
	}
	return k
}

// get finds or makes a key.
func (t *keyTable) get(name []byte) *key {
	k := t.find(name)
	if k != nil {
		return k
	}
	for t.idle.count >= maxIdleKeys || t.idle.bytes > maxIdleBytes {
		k = t.evict()
	}
	if k == nil {
		k = new(key)
	}
	hash := xxh3.HashSeed(name, t.seed)
	*k = key{
		name: append(k.name[:0], name...), queue: k.queue, held: paxos.State{Value: k.held.Value[:0]},
		hash: hash, sameHash: t.byHash[hash],
	}
	t.byHash[hash] = k
	return k
}

// rest makes a key idle.
func (t *keyTable) rest(k *key) {
	// A burst on one key must not pin its queue for ever.
	if cap(k.queue) > 4 && t.idle.count > maxLanes {
		k.queue = nil
	}
	t.idle.moveToBack(k)
	for t.idle.bytes > 2*maxIdleBytes {
		t.evict()
	}
}

func (t *keyTable) evict() *key {
	k := t.idle.front
	t.idle.remove(k)
	switch first := t.byHash[k.hash]; {
	case first != k:
		for first.sameHash != k {
			first = first.sameHash
		}
		first.sameHash = k.sameHash
	case k.sameHash != nil:
		t.byHash[k.hash] = k.sameHash
	default:
		delete(t.byHash, k.hash)
	}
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
