package resp

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/narrowtcp"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/command"
)

// These bound what a client believes of a server.
const (
	maxClientBulk  = 64 << 20
	maxClientDepth = 32
)

var errNotRedis = errors.New("the answer is not in the Redis protocol; is this a replica's --listen address?")

// ClientOptions are a client's credentials.
type ClientOptions struct {
	Password string
	TLS      *tls.Config
}

// Kind is the type of a reply.
type Kind uint8

// The kinds of RESP2. Only an element of an array is ever a Failure.
const (
	Null Kind = iota
	Status
	Integer
	Bulk
	Array
	Failure
)

// Reply is what a server answered.
type Reply struct {
	Kind Kind
	Int  int64
	// Bytes has a Status, a Bulk or a Failure.
	Bytes    []byte
	Elements []Reply
}

// Client is one connection, which never reconnects and never sends a command twice.
// It is safe for concurrent use, and sends one command at a time.
type Client struct {
	stream net.Conn
	mu     sync.Mutex
	reader *bufio.Reader
	broken error
}

// DialClient connects and, given a password, authenticates.
func DialClient(ctx context.Context, addr string, o ClientOptions) (*Client, error) {
	dial := narrowtcp.Dialer().DialContext
	if o.TLS != nil {
		dial = (&tls.Dialer{NetDialer: narrowtcp.Dialer(), Config: o.TLS}).DialContext
	}
	stream, err := dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	c := &Client{stream: stream, reader: bufio.NewReader(stream)}
	if o.Password == "" {
		return c, nil
	}
	if _, err := c.Do(ctx, []byte("AUTH"), []byte("default"), []byte(o.Password)); err != nil {
		_ = c.Close()
		if _, refused := errors.AsType[Error](err); !refused {
			// Losing the reply to AUTH leaves nothing in doubt.
			err = c.broken
		}
		return nil, fmt.Errorf("authenticating at %s: %w", addr, err)
	}
	return c, nil
}

// Do sends a command and waits for its reply. An error reply is returned as an Error.
//
// If the connection fails or ctx ends once the command may have left, the error
// matches register.ErrUncertain, and all later ones match register.ErrUnavailable.
func (c *Client) Do(ctx context.Context, args ...[]byte) (Reply, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.broken != nil {
		return Reply{}, fmt.Errorf("%w: the connection failed earlier: %s", register.ErrUnavailable, c.broken.Error())
	}
	if err := ctx.Err(); err != nil {
		return Reply{}, fmt.Errorf("%w: %w", register.ErrUnavailable, err)
	}
	reply, err := c.exchange(ctx, args)
	if err != nil {
		c.broken = err
		_ = c.stream.Close()
		return Reply{}, fmt.Errorf("%w: no reply from %s: %w", register.ErrUncertain, c.stream.RemoteAddr(), err)
	}
	if reply.Kind == Failure {
		return Reply{}, Error(reply.Bytes)
	}
	return reply, nil
}

func (c *Client) exchange(ctx context.Context, args [][]byte) (reply Reply, err error) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = c.stream.SetDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	defer func() {
		if stop() {
			return
		}
		<-interrupted
		if _ = c.stream.SetDeadline(time.Time{}); err != nil {
			err = ctx.Err()
		}
	}()
	var request command.Writer
	request.Array(len(args))
	for _, arg := range args {
		request.Bulk(arg)
	}
	// A server that refuses a request halfway says why before it closes, so read even if the write failed.
	_, writeErr := c.stream.Write(request.Buf)
	if reply, err = readReply(c.reader, 0); err != nil && writeErr != nil {
		err = writeErr
	}
	return reply, err
}

func readReply(r *bufio.Reader, depth int) (Reply, error) {
	line, err := r.ReadSlice('\n')
	if err != nil {
		return Reply{}, err
	}
	if len(line) < 3 || depth > maxClientDepth {
		return Reply{}, errNotRedis
	}
	kind, text := line[0], line[1:len(line)-2]
	n, isInt := command.ParseInt(text)
	switch {
	case kind == '+':
		return Reply{Kind: Status, Bytes: bytes.Clone(text)}, nil
	case kind == '-':
		return Reply{Kind: Failure, Bytes: bytes.Clone(text)}, nil
	case kind == ':' && isInt:
		return Reply{Kind: Integer, Int: n}, nil
	case kind != '$' && kind != '*' || !isInt || n < -1 || n > maxClientBulk:
		return Reply{}, errNotRedis
	case n == -1:
		return Reply{Kind: Null}, nil
	case kind == '$':
		data := make([]byte, n+2)
		_, err := io.ReadFull(r, data)
		return Reply{Kind: Bulk, Bytes: data[:n]}, err
	}
	array := Reply{Kind: Array}
	for range n {
		element, err := readReply(r, depth+1)
		if err != nil {
			return Reply{}, err
		}
		array.Elements = append(array.Elements, element)
	}
	return array, nil
}

// Close ends the connection, and any Do that is waiting.
func (c *Client) Close() error {
	if err := c.stream.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}
