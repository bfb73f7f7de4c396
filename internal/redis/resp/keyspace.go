package resp

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// sweep runs one command on many keys, and keeps track of whether any of them may have changed.
type sweep struct {
	conn *conn
	spec *command.Spec
	// take gets each key's reply, in order, without its line end.
	take func(key, reply []byte)
	// ordered is set if --strict-order applies.
	ordered bool
	// covers, if set, picks the keys of a scan that count.
	covers func(key []byte) bool

	err     error
	changed bool
}

func (c *conn) newSweep(name string, take func(key, reply []byte)) *sweep {
	return &sweep{conn: c, spec: command.Lookup([]byte(name)), take: take}
}

// run stops soon after the first failure.
func (s *sweep) run(keys [][]byte) {
	c := s.conn
	c.collect = s.collect
	args := [][]byte{[]byte(s.spec.Name), nil}
	for i := 0; i < len(keys) && s.err == nil; i++ {
		if args[1] = keys[i]; s.ordered {
			c.keepOrder(keys[i])
		}
		s.fail(c.enqueueCall(command.Call{Spec: s.spec, Args: args, Target: command.Target{Key: keys[i], HasKey: true}}))
	}
	c.drain()
	c.collect = nil
}

func (s *sweep) collect(r *request) {
	err := r.outcome()
	s.changed = s.changed || s.spec.Has(command.Writes) && (r.Wrote || errors.Is(err, register.ErrUncertain))
	if s.fail(err); s.err == nil {
		s.take(r.Key, bytes.TrimSuffix(r.job.Out.Buf, []byte("\r\n")))
		s.fail(s.conn.chargeReply())
	}
}

func (s *sweep) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

func (s *sweep) result() error {
	if s.err != nil && s.changed {
		return partlyApplied(s.err)
	}
	return s.err
}

// page runs on the keys of one step of a scan that match, and returns the next cursor.
func (s *sweep) page(cursor uint64, count int, pattern command.Pattern) uint64 {
	keys, next, err := s.conn.server.config.Engine.Scan(context.Background(), cursor, count)
	s.fail(err)
	s.run(slices.DeleteFunc(keys, func(key []byte) bool {
		return register.CheckKey(key) != nil || !pattern.Match(key) || s.covers != nil && !s.covers(key)
	}))
	return next
}

func (s *sweep) everyKey(pattern command.Pattern) {
	for cursor := s.page(0, maxWindow, pattern); cursor != 0 && s.err == nil; {
		s.fail(s.conn.server.stopped.Err())
		cursor = s.page(cursor, maxWindow, pattern)
	}
}

func (c *conn) keyByKey(spec *command.Spec, keys [][]byte) error {
	for _, key := range keys {
		if err := register.CheckKey(key); err != nil {
			return err
		}
	}
	var count int64
	s := c.newSweep(spec.Name, func(_, reply []byte) { count += int64(reply[1] - '0') })
	s.ordered = true
	if spec.Name != "mget" {
		s.run(keys)
		c.reply.Int(count)
		return s.result()
	}
	c.reply.Array(len(keys))
	s.take = func(_, reply []byte) {
		c.reply.Buf = append(append(c.reply.Buf, bytes.TrimPrefix(reply, []byte("*1\r\n"))...), "\r\n"...)
	}
	s.run(keys)
	return s.result()
}

// listKeys replies with those keys that exist among the candidates that find gives its sweep.
// The array has no header yet.
func (c *conn) listKeys(ofType []byte, find func(*sweep)) (count int, err error) {
	s := c.newSweep("type", func(key, reply []byte) {
		if name := string(reply[1:]); name != command.TypeName(register.Absent) && (ofType == nil || command.Is(ofType, name)) {
			c.reply.Bulk(key)
			count++
		}
	})
	if s.covers, s.err = c.server.listedHere(); s.err == nil {
		find(s)
	}
	return count, s.result()
}

func (c *conn) prepend(head command.Writer) { c.reply.Buf = slices.Insert(c.reply.Buf, 0, head.Buf...) }

func (c *conn) scan(args [][]byte) error {
	cursor, err := command.ParseCursor(args[1])
	if err != nil {
		return err
	}
	options, err := command.ParseScan("scan", args[2:])
	if err != nil {
		return err
	}
	count, err := c.listKeys(options.Type, func(s *sweep) {
		cursor = s.page(cursor, int(min(options.Count, maxWindow)), options.Pattern)
	})
	var head command.Writer
	head.Array(2)
	head.Text(strconv.FormatUint(cursor, 10))
	head.Array(count)
	c.prepend(head)
	return err
}

func (c *conn) keys(args [][]byte) error {
	pattern, err := command.ParsePattern(args[1])
	if err != nil {
		return err
	}
	count, err := c.listKeys(nil, func(s *sweep) { s.everyKey(pattern) })
	var head command.Writer
	head.Array(count)
	c.prepend(head)
	return err
}

func (c *conn) dbSize([][]byte) error {
	var count int64
	s := c.newSweep("exists", func(_, reply []byte) { count += int64(reply[1] - '0') })
	if s.covers, s.err = c.server.listedHere(); s.err == nil {
		s.everyKey(command.Pattern("*"))
	}
	c.reply.Int(count)
	return s.result()
}

// flushOptions reports whether the options are valid. Every flush here is synchronous.
func flushOptions(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (command.Is(args[0], "sync") || command.Is(args[0], "async"))
}

func (c *conn) flushAll(args [][]byte) error {
	if !flushOptions(args[1:]) {
		return command.ErrSyntax
	}
	s := c.newSweep("del", func(_, _ []byte) {})
	s.everyKey(command.Pattern("*"))
	c.reply.OK()
	return s.result()
}
