package script

import (
	"container/list"
	"crypto/sha1"
	"encoding/hex"
	"sync"
	"sync/atomic"
)

// cacheWeight bounds a cache's memory: about 4,000 scripts of the usual size.
const cacheWeight = 16 << 20

type digest [sha1.Size]byte

// Cache holds compiled scripts by their SHA-1. Beyond 16 MiB it forgets the oldest, but passes over
// those in use. The zero value is empty. It is safe for concurrent use, and a look-up takes no lock.
type Cache struct {
	// bySHA maps a digest to an *entry.
	bySHA sync.Map

	mu     sync.Mutex
	queue  list.List
	weight int
}

type entry struct {
	*Script
	sha digest
	// used says that it was looked up since it was last passed over.
	used atomic.Bool
}

// Load returns the script with this source, and compiles it unless it is known.
func (c *Cache) Load(source []byte) (*Script, error) {
	sha := sha1.Sum(source)
	if s := c.find(sha); s != nil {
		return s, nil
	}
	s, err := Compile(source)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.find(sha) == nil {
		c.makeRoom(s.weight)
		e := &entry{Script: s, sha: sha}
		c.bySHA.Store(e.sha, e)
		c.queue.PushBack(e)
		c.weight += s.weight
	}
	return s, nil
}

func (c *Cache) makeRoom(weight int) {
	for passes := c.queue.Len(); c.weight+weight > cacheWeight && c.queue.Len() > 0; passes-- {
		oldest := c.queue.Front()
		if e := oldest.Value.(*entry); passes > 0 && e.used.Swap(false) {
			c.queue.MoveToBack(oldest)
		} else {
			c.queue.Remove(oldest)
			c.bySHA.Delete(e.sha)
			c.weight -= e.weight
		}
	}
}

// Known is a view of a cache that never compiles.
type Known struct{ *Cache }

// Known returns that view.
func (c *Cache) Known() Known { return Known{c} }

// Load returns the script with this source, or nil.
func (k Known) Load(source []byte) (*Script, error) { return k.find(sha1.Sum(source)), nil }

// Lookup returns the script with this SHA-1, in hex of any case, or nil.
func (c *Cache) Lookup(text []byte) *Script {
	var sha digest
	if len(text) != hex.EncodedLen(len(sha)) {
		return nil
	}
	if _, err := hex.Decode(sha[:], text); err != nil {
		return nil
	}
	return c.find(sha)
}

func (c *Cache) find(sha digest) *Script {
	found, ok := c.bySHA.Load(sha)
	if !ok {
		return nil
	}
	e := found.(*entry)
	if !e.used.Load() {
		e.used.Store(true)
	}
	return e.Script
}

// Flush forgets every script.
func (c *Cache) Flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bySHA.Clear()
	c.queue.Init()
	c.weight = 0
}
