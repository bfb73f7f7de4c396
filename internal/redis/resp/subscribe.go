package resp

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

const (
	maxSubscriptions = 64
	maxChannel       = 64
)

// The events that a replica announces.
const (
	masterDown     = "+sdown"
	masterSwitched = "+switch-master"
	sentinelFound  = "+sentinel"
)

const errNoMessages command.Refusal = "ERR only Sentinel's events, such as +switch-master, can be subscribed to; there is no PUBLISH"

// subscriber is a connection that listens to Sentinel's events. It has no queue: it is woken, and tells how the view has changed.
type subscriber struct {
	channels, patterns []string
	// seen is the view that it has told of. master is the last that there was.
	seen   *directory.View
	master directory.Node
}

func (s *subscriber) count() int { return len(s.channels) + len(s.patterns) }

func (s *subscriber) list(verb string) *[]string {
	if verb[0] == 'p' {
		return &s.patterns
	}
	return &s.channels
}

func isEvent(channel []byte) bool {
	return len(channel) > 0 && (channel[0] == '+' || channel[0] == '-')
}

func matchesEvent(pattern []byte) bool {
	return isEvent(pattern) || slices.ContainsFunc([]string{masterDown, masterSwitched, sentinelFound}, func(event string) bool {
		return command.Pattern(pattern).Match([]byte(event))
	})
}

// subscribe is SUBSCRIBE and PSUBSCRIBE. It refuses a client that would wait for messages in vain.
func (c *conn) subscribe(args [][]byte) error {
	verb, names, wanted := strings.ToLower(string(args[0])), args[1:], isEvent
	if verb == "psubscribe" {
		wanted = matchesEvent
	}
	s := c.subscriber
	if s == nil {
		v := c.server.view.Load()
		if s = (&subscriber{seen: v, master: v.Master}); !v.Informed() {
			s.master = v.Self
		}
	}
	// The names are added to a copy, so that a refusal changes nothing.
	next := *s
	list := next.list(verb)
	*list = slices.Clone(*list)
	for _, name := range names {
		if !slices.Contains(*list, string(name)) {
			*list = append(*list, string(name))
		}
		if len(name) > maxChannel || next.count() > maxSubscriptions {
			return command.Refusal(fmt.Sprintf("ERR subscription too large: the limit is %d names of %d bytes", maxSubscriptions, maxChannel))
		}
		c.confirm(verb, name, next.count())
	}
	if !slices.ContainsFunc(names, wanted) {
		return errNoMessages
	}
	c.subscriber = &next
	return nil
}

// unsubscribe is UNSUBSCRIBE and PUNSUBSCRIBE.
func (c *conn) unsubscribe(args [][]byte) error {
	verb, names, s := strings.ToLower(string(args[0])), args[1:], c.subscriber
	if s == nil {
		s = &subscriber{}
	}
	list := s.list(verb)
	if len(names) == 0 {
		for _, name := range *list {
			names = append(slices.Clip(names), []byte(name))
		}
	}
	if len(names) == 0 {
		c.confirm(verb, nil, s.count())
	}
	for _, name := range names {
		*list = slices.DeleteFunc(*list, func(known string) bool { return known == string(name) })
		c.confirm(verb, name, s.count())
	}
	if s.count() == 0 {
		c.subscriber = nil
	}
	return nil
}

// push announces n elements that answer no request.
func (c *conn) push(n int) {
	start := len(c.reply.Buf)
	if c.reply.Array(n); c.reply.RESP3 {
		c.reply.Buf[start] = '>'
	}
}

func (c *conn) confirm(verb string, name []byte, count int) {
	c.push(3)
	if c.reply.Text(verb); name == nil {
		c.reply.Null()
	} else {
		c.reply.Bulk(name)
	}
	c.reply.Int(int64(count))
}

// whileSubscribed runs a command of a subscriber in RESP2, where a reply could pass for a message.
func (c *conn) whileSubscribed(spec *command.Spec, args [][]byte) {
	switch spec.Name {
	case "subscribe", "psubscribe", "unsubscribe", "punsubscribe", "quit", "reset":
		c.execute(spec, args)
	case "ping":
		c.reply.Array(2)
		c.reply.Text("pong")
		c.reply.Bulk(slices.Concat(args[1:]...))
		c.finish(spec.Name, nil)
	default:
		c.refuse(spec.Name, command.Refusal("ERR Can't execute '"+spec.Name+"': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"))
	}
}

// fillOrAnnounce is fill for a subscriber. Direct interrupts this read, and no other.
func (c *conn) fillOrAnnounce() (err error) {
	c.setListening(true)
	if c.server.view.Load() == c.subscriber.seen {
		err = c.fill()
	}
	c.setListening(false)
	_ = c.raw.SetReadDeadline(time.Time{})
	if v := c.server.view.Load(); v != c.subscriber.seen {
		c.announce(v)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

func (c *conn) setListening(yes bool) {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	c.listening = yes
}

func (c *conn) announce(v *directory.View) {
	s := c.subscriber
	before, old := s.seen, s.master
	if s.seen = v; !v.Informed() {
		// This replica will not hear of the next change, so the client had better listen to another.
		c.quitting = before.Informed() && len(v.Others) > 0
		return
	}
	s.master = v.Master
	for _, name := range c.server.masters.all() {
		for _, other := range v.Others {
			if !slices.Contains(before.Others, other) {
				c.publish(sentinelFound, fmt.Sprintf("sentinel %s %s @ %s %s", nodeID(other), spaced(other), name, spaced(v.Master)))
			}
		}
		if spaced(old) != spaced(v.Master) {
			c.publish(masterDown, fmt.Sprintf("master %s %s", name, spaced(old)))
			c.publish(masterSwitched, fmt.Sprintf("%s %s %s", name, spaced(old), spaced(v.Master)))
		}
	}
}

func spaced(n directory.Node) string { return fmt.Sprint(n.Host, " ", n.Port) }

func (c *conn) publish(event, message string) {
	if slices.Contains(c.subscriber.channels, event) {
		c.push(3)
		c.texts("message", event, message)
		c.send()
	}
	for _, pattern := range c.subscriber.patterns {
		if command.Pattern(pattern).Match([]byte(event)) {
			c.push(4)
			c.texts("pmessage", pattern, event, message)
			c.send()
		}
	}
}
