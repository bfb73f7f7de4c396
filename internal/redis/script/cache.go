package script

import (
	"bytes"
	"container/list"
	"sync"
)

// cacheWeight bounds a cache's memory: about 4,000 scripts of the usual size.
const cacheWeight = 16 << 20

// Cache holds compiled scripts by their SHA-1, and forgets the least recently
// used beyond 16 MiB. The zero value is empty. It is safe for concurrent use.
type Cache struct {
	mu     sync.Mutex
	bySHA  map[string]*list.Element
	recent list.List
	weight int
}

// Load returns the script with this source, and compiles it unless it is known.
func (c *Cache) Load(source []byte) (*Script, error) {
	if s := c.Lookup([]byte(sha1Hex(source))); s != nil {
		return s, nil
	}
	s, err := Compile(source)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bySHA == nil {
		c.bySHA = map[string]*list.Element{}
	}
	if c.bySHA[s.sha] == nil {
		c.bySHA[s.sha] = c.recent.PushFront(s)
		c.weight += s.weight
	}
	for c.weight > cacheWeight {
		oldest := c.recent.Remove(c.recent.Back()).(*Script)
		delete(c.bySHA, oldest.sha)
		c.weight -= oldest.weight
	}
	return s, nil
}

// Known is a view of a cache that never compiles.
type Known struct{ *Cache }

// Known returns that view.
func (c *Cache) Known() Known { return Known{c} }

// Load returns the script with this source, or nil.
func (k Known) Load(source []byte) (*Script, error) { return k.Lookup([]byte(sha1Hex(source))), nil }

// Lookup returns the script with this SHA-1, in hex of any case, or nil.
func (c *Cache) Lookup(sha []byte) *Script {
	if bytes.ContainsAny(sha, "ABCDEF") {
		sha = bytes.ToLower(sha)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	entry := c.bySHA[string(sha)]
	if entry == nil {
		return nil
	}
	c.recent.MoveToFront(entry)
	return entry.Value.(*Script)
}

// Flush forgets every script.
func (c *Cache) Flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bySHA, c.weight = nil, 0
	c.recent.Init()
}
