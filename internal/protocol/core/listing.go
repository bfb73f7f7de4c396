package core

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

const (
	listResend  = 50 * time.Millisecond
	maxListings = 256
)

var (
	errStopped      = fmt.Errorf("%w: the replica is stopping", register.ErrUnavailable)
	errTooManyLists = fmt.Errorf("%w: %d scans are running already", register.ErrUnavailable, maxListings)
	errUnlisted     = fmt.Errorf("%w: no quorum of replicas with undamaged slots listed its keys in time", register.ErrUnavailable)
)

// Listing is the keys that a quorum has slots for, in a range of hashes. Every
// key with a chosen value is among them.
type Listing struct {
	Epoch uint64
	// Until is where the range ends, and the next one starts.
	Until uint64
	// Floor is the highest of the quorum's floors.
	Floor uint64
	// Entries has one per key, in the order of hashes, with the highest vote and version seen.
	Entries []paxos.Entry
}

// Candidates are the keys that may have a value.
func (l Listing) Candidates() (keys [][]byte) {
	for _, e := range l.Entries {
		// A tombstone that was not chosen can hide a value that was.
		if e.Voted != 0 {
			keys = append(keys, e.Key)
		}
	}
	return keys
}

type listing struct {
	request            paxos.List
	mending            bool
	resendAt, deadline time.Duration
	answered           paxos.Mask
	pages              [2 * paxos.MaxVoters]paxos.Page
	done               func(Listing, error)
}

// List asks the voters for about limit keys with hashes in [from, to). It calls
// done within the request timeout; done must not call back into the core. Mending is as in Call.
func (c *Core) List(from, to uint64, limit int, mending bool, done func(Listing, error)) {
	if len(c.listings) >= maxListings {
		done(Listing{}, errTooManyLists)
		return
	}
	c.listTag++
	c.listings = append(c.listings, &listing{
		request: paxos.List{
			Epoch: c.record.Config.Epoch, Ticket: paxos.Ticket{Proposer: c.id, Tag: c.listTag},
			From: min(from, to), To: to, Limit: uint64(min(max(limit, 1), cmp.Or(c.o.Limits.Page, wire.MaxEntries))),
		},
		mending: mending, resendAt: c.now, deadline: c.now + c.o.Timeout, done: done,
	})
}

func (c *Core) tickListings() {
	c.listings = slices.DeleteFunc(c.listings, func(l *listing) bool {
		if c.now >= l.deadline {
			l.done(Listing{}, errUnlisted)
			return true
		}
		if c.now >= l.resendAt {
			l.resendAt = c.now + listResend
			c.encoded = wire.AppendList(c.encoded[:0], l.request)
			c.sendEncoded(c.roll.All() &^ l.answered)
		}
		return false
	})
}

func (c *Core) stopListings() {
	for _, l := range c.listings {
		l.done(Listing{}, errStopped)
	}
	c.listings = nil
}

// restartListings asks again in a new epoch, since pages of the old one no longer make a quorum.
func (c *Core) restartListings() {
	for _, l := range c.listings {
		c.listTag++
		l.request.Epoch, l.request.Ticket.Tag = c.record.Config.Epoch, c.listTag
		l.answered, l.resendAt = 0, c.now
	}
}

func (c *Core) onList(from link.Origin, m paxos.List) {
	if !c.mayAnswer(from, m.Epoch) {
		return
	}
	c.Halt()
	if page, complete := c.acceptor.List(m); complete {
		c.pending.held.add(from, wire.AppendPage(c.pending.held.bytes, page))
	}
}

func (c *Core) onPage(from link.Origin, page paxos.Page) {
	position := c.roll.Position(from.Member)
	i := slices.IndexFunc(c.listings, func(l *listing) bool { return l.request.Ticket == page.Ticket })
	if position < 0 || i < 0 {
		return
	}
	for j := range page.Entries {
		page.Entries[j].Key = bytes.Clone(page.Entries[j].Key)
	}
	l := c.listings[i]
	l.pages[position], l.answered = page, l.answered|1<<position
	if merged, complete := l.merge(c.quorums(l.mending)); complete {
		c.listings = slices.Delete(c.listings, i, i+1)
		l.done(merged, nil)
	}
}

// merge joins the pages, if for every hash those without damage there are a quorum.
func (l *listing) merge(roll paxos.Roll) (_ Listing, complete bool) {
	if !roll.IsQuorum(l.answered) {
		return Listing{}, false
	}
	merged := Listing{Epoch: l.request.Epoch, Until: l.request.To}
	for position, page := range l.pages {
		if l.answered.Has(position) {
			merged.Until, merged.Floor = min(merged.Until, page.Until), max(merged.Floor, page.Floor)
		}
	}
	damaged := map[uint64]paxos.Mask{}
	for position, page := range l.pages {
		for _, e := range page.Entries {
			switch {
			case !l.answered.Has(position) || e.Hash >= merged.Until:
			case !e.Damaged:
				merged.Entries = append(merged.Entries, e)
			default:
				damaged[e.Hash] |= 1 << position
				if !roll.IsQuorum(l.answered &^ damaged[e.Hash]) {
					return Listing{}, false
				}
			}
		}
	}
	slices.SortStableFunc(merged.Entries, func(a, b paxos.Entry) int {
		if a.Hash != b.Hash {
			return cmp.Compare(a.Hash, b.Hash)
		}
		return bytes.Compare(a.Key, b.Key)
	})
	merged.Entries = oncePerKey(merged.Entries)
	return merged, true
}

// oncePerKey joins neighbours with one key. The key is live if any of them is,
// since a higher vote may not be chosen.
func oncePerKey(entries []paxos.Entry) []paxos.Entry {
	joined := entries[:0]
	for _, e := range entries {
		if last := len(joined) - 1; last >= 0 && bytes.Equal(joined[last].Key, e.Key) {
			j := &joined[last]
			j.Voted, j.Version, j.Live = max(j.Voted, e.Voted), max(j.Version, e.Version), j.Live || e.Live
		} else {
			joined = append(joined, e)
		}
	}
	return joined
}
