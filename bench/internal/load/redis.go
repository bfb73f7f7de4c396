package load

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"
)

const (
	// replyTimeout is the longest, and half of it the shortest, that a reply is waited for.
	replyTimeout = 30 * time.Second
	dialTimeout  = 5 * time.Second
	// readBuffer is a connection's room for replies, beside one value.
	readBuffer = 4096
)

// Redis reaches servers that speak the Redis protocol.
type Redis struct {
	// Addrs get the clients in turn.
	Addrs    []string
	Password string
	TLS      *tls.Config
}

// connection allocates nothing per request.
type connection struct {
	net.Conn
	keys         *Keyspace
	replies      *bufio.Reader
	out, scratch []byte
	renewed      time.Time
}

// Open is a Target.
func (r Redis) Open(n int, keys *Keyspace) (Client, error) { return r.connect(n, keys) }

func (r Redis) connect(n int, keys *Keyspace) (*connection, error) {
	addr := r.Addrs[n%len(r.Addrs)]
	stream, err := net.DialTimeout("tcp", addr, dialTimeout)
	if err != nil {
		return nil, err
	}
	// Thousands of closed connections would otherwise hold their ports for a minute.
	_ = stream.(*net.TCPConn).SetLinger(0)
	if r.TLS != nil {
		config := r.TLS.Clone()
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(addr)
		}
		stream = tls.Client(stream, config)
	}
	c := &connection{Conn: stream, keys: keys, replies: bufio.NewReaderSize(stream, readBuffer+keys.ValueSize())}
	if r.Password != "" {
		c.out = appendBulk(append(c.out, "*2\r\n$4\r\nAUTH\r\n"...), []byte(r.Password))
		if err := c.exchange(make([]Op, 1)); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	return c, nil
}

// Delete removes the keys.
func (r Redis) Delete(keys *Keyspace) error {
	c, err := r.connect(0, keys)
	if err != nil {
		return err
	}
	var replies [sweepPipeline]Op
	for first := 0; err == nil && first < keys.Len(); first += len(replies) {
		n := min(len(replies), keys.Len()-first)
		for i := range n {
			c.appendCommand("*2\r\n$3\r\nDEL\r\n", first+i)
		}
		err = c.exchange(replies[:n])
	}
	return errors.Join(err, c.Close())
}

func appendBulk(b, data []byte) []byte {
	b = strconv.AppendInt(append(b, '$'), int64(len(data)), 10)
	return append(append(append(b, "\r\n"...), data...), "\r\n"...)
}

func (c *connection) appendCommand(head string, key int) {
	c.scratch = c.keys.AppendName(c.scratch[:0], key)
	c.out = appendBulk(append(c.out, head...), c.scratch)
}

func (c *connection) Do(ops []Op) error {
	c.appendOps(ops)
	return c.exchange(ops)
}

func (c *connection) appendOps(ops []Op) {
	for _, op := range ops {
		switch {
		case !op.Write:
			c.appendCommand("*2\r\n$3\r\nGET\r\n", op.Key)
		case c.keys.ValueSize() == 0:
			c.appendCommand("*2\r\n$4\r\nINCR\r\n", op.Key)
		default:
			c.appendCommand("*3\r\n$3\r\nSET\r\n", op.Key)
			c.scratch = c.keys.AppendValue(c.scratch[:0], op.Value)
			c.out = appendBulk(c.out, c.scratch)
		}
	}
}

// exchange sends what has been appended, and reads a reply for each of ops.
func (c *connection) exchange(ops []Op) error {
	// Moving a deadline costs too much to do for every request.
	if time.Since(c.renewed) > replyTimeout/2 {
		c.renewed = time.Now()
		_ = c.SetDeadline(c.renewed.Add(replyTimeout)) // If it fails, so does the write.
	}
	_, err := c.Write(c.out)
	c.out = c.out[:0]
	for i := 0; err == nil && i < len(ops); i++ {
		err = c.readReply(&ops[i])
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.RemoteAddr(), err)
	}
	return nil
}

func (c *connection) readReply(op *Op) error {
	line, err := c.replies.ReadSlice('\n')
	if err != nil {
		return err
	}
	switch text := bytes.TrimSuffix(line[1:], []byte("\r\n")); {
	case line[0] == '+':
	case line[0] == ':':
		op.Value, err = strconv.ParseInt(string(text), 10, 64)
	case line[0] == '$':
		var size int
		if size, err = strconv.Atoi(string(text)); err == nil && size >= 0 {
			op.Value, err = c.readValue(size)
		}
	case bytes.HasPrefix(line, []byte("-TRYAGAIN")):
		op.Outcome = Refused
	case bytes.HasPrefix(line, []byte("-UNCERTAIN")):
		op.Outcome = Uncertain
	default:
		err = fmt.Errorf("answered %.200q", text)
	}
	return err
}

func (c *connection) readValue(size int) (int64, error) {
	value, err := c.replies.Peek(size + 2)
	if err != nil {
		return 0, fmt.Errorf("reading a value of %d bytes: %w", size, err)
	}
	_, _ = c.replies.Discard(size + 2) // They are in the buffer, and stay until the next read.
	if c.keys.ValueSize() > 0 {
		return c.keys.StampOf(value[:size])
	}
	return strconv.ParseInt(string(value[:size]), 10, 64)
}

// Waiting is a Target whose writes end only once so many replicas of a Redis server have them.
func (r Redis) Waiting(replicas int) Target {
	return func(n int, keys *Keyspace) (Client, error) {
		c, err := r.connect(n, keys)
		command := append(appendBulk([]byte("*3\r\n$4\r\nWAIT\r\n"), strconv.AppendInt(nil, int64(replicas), 10)), "$1\r\n0\r\n"...)
		return &waiter{c, command, int64(replicas)}, err
	}
}

type waiter struct {
	*connection
	command  []byte
	replicas int64
}

// Do sends WAIT together with the commands, so that it costs no round trip of its own.
func (w *waiter) Do(ops []Op) error {
	w.appendOps(ops)
	w.out = append(w.out, w.command...)
	var acknowledged Op
	err := w.exchange(ops)
	if err == nil {
		err = w.readReply(&acknowledged)
	}
	if err == nil && acknowledged.Value < w.replicas {
		return fmt.Errorf("%w: WAIT answered %d", ErrWrong, acknowledged.Value)
	}
	return err
}

// Churn is a Target whose nth client creates key n and deletes it again in each
// operation. It checks its own answers, so its operations are to be reads.
func (r Redis) Churn(n int, keys *Keyspace) (Client, error) {
	c, err := r.connect(n, keys)
	return &churner{connection: c, key: n}, err
}

type churner struct {
	*connection
	key int
	// unsure says that a failed command may have left the key in any state.
	unsure bool
}

func (c *churner) Do(ops []Op) error {
	c.appendCommand("*2\r\n$4\r\nINCR\r\n", c.key)
	c.appendCommand("*2\r\n$3\r\nDEL\r\n", c.key)
	var replies [2]Op
	if err := c.exchange(replies[:]); err != nil {
		return err
	}
	ops[0].Outcome = max(replies[0].Outcome, replies[1].Outcome)
	if c.unsure = c.unsure || ops[0].Outcome != Done; !c.unsure && (replies[0].Value != 1 || replies[1].Value != 1) {
		return fmt.Errorf("%w: on a deleted key, INCR answered %d and DEL %d", ErrWrong, replies[0].Value, replies[1].Value)
	}
	return nil
}
