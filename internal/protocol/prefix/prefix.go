// Package prefix follows the keys with a prefix: it reads what a watch.Feed hints at,
// and tells what has changed. It blocks only through a Host, so the simulator runs it as it is.
package prefix

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/upkeep"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
)

const (
	// readLimit bounds the values that wait for a slow reader.
	readLimit  = 32
	listLimit  = 512
	retryPause = 100 * time.Millisecond
)

var errUnwanted = errors.New("the reader has had enough")

// Change is a state of a key. Its version is zero if the key is absent.
type Change struct {
	Key     string
	Value   register.Value
	Version uint64
}

type follower struct {
	host  upkeep.Host
	feed  *watch.Feed
	yield func(Change) bool
	// told has the keys that the reader takes to exist, with their versions.
	told map[string]uint64
}

// Follow yields the keys that exist, and then their changes. It outlasts the loss of a quorum, and returns
// once the feed is closed, the host stops, a value cannot be decoded or, with nil, once yield returns false.
// The caller closes the feed.
func Follow(h upkeep.Host, feed *watch.Feed, yield func(Change) bool) error {
	f := follower{whileOpen{h, feed}, feed, yield, map[string]uint64{}}
	for {
		if err := f.step(); errors.Is(err, errUnwanted) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// whileOpen is a host that stops with a feed, since a scan of a large store takes long.
type whileOpen struct {
	upkeep.Host
	feed *watch.Feed
}

func (h whileOpen) Await(start func(c *core.Core, done func())) error {
	closed := false
	err := h.Host.Await(func(c *core.Core, done func()) {
		if closed = h.feed.Closed(); closed {
			done()
		} else {
			start(c, done)
		}
	})
	if closed {
		return upkeep.ErrStopped
	}
	return err
}

func (f *follower) step() error {
	var news watch.News
	err := f.host.Await(func(c *core.Core, done func()) {
		c.Watches().Next(f.feed, func(n watch.News) {
			news = n
			done()
		})
	})
	switch {
	case err != nil:
		return err
	case news.Err != nil:
		return news.Err
	}
	var keys []string
	for _, hint := range news.Hints {
		if hint.Version > f.told[hint.Key] {
			keys = append(keys, hint.Key)
		}
	}
	if err := f.read(keys); err != nil || !news.Scan {
		return err
	}
	return f.scan()
}

// scan reads the keys that a quorum lists otherwise than they were told.
func (f *follower) scan() error {
	unlisted := maps.Clone(f.told)
	for from := uint64(0); from < paxos.HashLimit; {
		listing, err := upkeep.List(f.host, from, paxos.HashLimit, listLimit)
		if errors.Is(err, register.ErrUnavailable) {
			err, listing.Until = f.host.Sleep(retryPause), from
		}
		if err != nil {
			return err
		}
		var keys []string
		for _, e := range listing.Entries {
			key := string(e.Key)
			if !strings.HasPrefix(key, f.feed.Prefix) || paxos.IsConfigKey(e.Key) {
				continue
			}
			if version, exists := f.told[key]; exists && version != e.Version || !exists && e.Live {
				keys = append(keys, key)
			}
			delete(unlisted, key)
		}
		if err := f.read(keys); err != nil {
			return err
		}
		from = listing.Until
	}
	return f.read(slices.Sorted(maps.Keys(unlisted)))
}

// reading is the request for one key, and its result.
type reading struct {
	register.Request
	Change
}

func (r *reading) Apply(old register.Value, env register.Env) (register.Value, bool) {
	r.Version, r.Value = env.Version, register.Value{Kind: old.Kind, Deadline: old.Deadline, Data: bytes.Clone(old.Data)}
	return old, false
}

func (f *follower) read(keys []string) error {
	for len(keys) > 0 {
		group := keys[:min(len(keys), readLimit)]
		failed, err := f.readGroup(group)
		if err == nil && len(failed) > 0 {
			err = f.host.Sleep(retryPause)
		}
		if err != nil {
			return err
		}
		keys = append(keys[len(group):], failed...)
	}
	return nil
}

func (f *follower) readGroup(keys []string) (failed []string, err error) {
	readings, requests := make([]reading, len(keys)), make([]*register.Request, len(keys))
	for i, key := range keys {
		r := &readings[i]
		r.Change.Key, r.Request, requests[i] = key, register.Request{Key: []byte(key), Mode: register.Read, Op: r}, &r.Request
	}
	if err := f.host.Await(func(c *core.Core, done func()) { c.Submit(&core.Call{Requests: requests, Done: done}) }); err != nil {
		return nil, err
	}
	for i, key := range keys {
		switch r := &readings[i]; {
		case register.Transient(r.Err):
			failed = append(failed, key)
		case r.Err != nil:
			return nil, r.Err
		case r.Version != f.told[key]:
			if f.told[key] = r.Version; r.Version == 0 {
				delete(f.told, key)
			}
			if !f.yield(r.Change) {
				return nil, errUnwanted
			}
		}
	}
	return failed, nil
}
