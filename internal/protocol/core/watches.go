package core

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/watch"
)

// watches joins package watch to a loop. Prefixes and other processes' subscriptions are with the
// first, to which the others pass the votes that may be of interest.
type watches struct {
	hub      *watch.Hub
	notifier *watch.Notifier
	interest *watch.Interest
}

func newWatches(c *Core, interest *watch.Interest) watches {
	return watches{watch.NewHub(watchHost{c}, interest), watch.NewNotifier(c.link.Reply, c.newID, interest), interest}
}

func (w watches) deadline() time.Duration { return min(w.hub.Deadline(), w.notifier.Deadline()) }

// flush need not wait for a persist: a notice is a hint, and the read that follows it does wait.
func (w watches) flush(now time.Duration) {
	w.hub.Flush()
	w.notifier.Flush(now)
}

// Watches is for this process's watchers.
func (c *Core) Watches() *watch.Hub { return c.watches.hub }

// Summon is that of register.Waits.
func (c *Core) Summon(w *register.Witness) bool {
	if c.position < 0 || c.keeper(w.Key) != c {
		return false
	}
	c.watches.hub.Summon(w)
	return true
}

// tellWatchers takes a Vote or a Free that the acceptor has just handled. It reports whether another process watches the key.
func (c *Core) tellWatchers(m *paxos.Request) (watched bool) {
	if m.Kind == paxos.Free {
		c.watches.hub.Freed(m.Key, m.Round)
		return false
	}
	if c.watches.hub.Proposed(m); c.reply.Kind == paxos.Voted && !paxos.IsConfigKey(m.Key) {
		c.watches.hub.Voted(m.Key, &m.State)
		if c.loop == 0 {
			return c.watches.notifier.Voted(c.now, m.Key, &m.State)
		}
		if watched = c.watches.interest.MayHave(m.Key); watched {
			q := &c.parcelFor(0).votes
			q.add(link.Origin{}, wire.AppendRequest(q.bytes, m))
		}
	}
	return watched
}

func (c *Core) onVoteElsewhere(_ link.Origin, msg []byte) {
	var m paxos.Request
	if wire.DecodeRequest(msg, &m) == nil {
		c.watches.hub.Voted(m.Key, &m.State)
		c.watches.notifier.Voted(c.now, m.Key, &m.State)
	}
}

func (c *Core) onSubscribe(from link.Origin, msg []byte) error {
	m, err := wire.DecodeSubscribe(msg)
	if err == nil {
		c.watches.notifier.Subscribe(c.now, from, m)
	}
	return err
}

func (c *Core) onNotices(msg []byte) error {
	m, err := wire.DecodeNotices(msg)
	if err == nil {
		c.watches.hub.Receive(m)
	}
	return err
}

// watchHost is a watch.Host.
type watchHost struct{ *Core }

func (c watchHost) Runner(r *register.Request, done func()) (submit func()) {
	call := &Call{Requests: []*register.Request{r}, Done: done}
	return func() { c.Submit(call) }
}

func (c watchHost) Send(to paxos.MemberID, msg []byte) { c.link.Send(to, msg) }
func (c watchHost) MaxValue() int                      { return c.record.Config.MaxValue }
func (c watchHost) Serves(key []byte) bool             { return c.LoopOf(key) == c.loop }
func (c watchHost) NewID() uint64                      { return c.newID() }

func (c watchHost) OtherVoters() (up []watch.Voter, quorum bool) {
	for position, id := range c.roll.IDs {
		if p := c.findPeer(id); position != c.position && p != nil && c.isUp(p) {
			// The first release tells no time, and would count a subscription as malformed.
			up = append(up, watch.Voter{ID: id, Notifies: p.welcome.Wall != 0})
		}
	}
	return up, c.roll.IsQuorum(c.voters())
}
