// Package admin is how tools talk to a replica's Redis port: the connection,
// and the reports and requests of the administrative commands.
package admin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

// The administrative commands. Each answers with JSON, or with OK.
const (
	// StatusCommand answers with a Status.
	StatusCommand = "RMW.STATUS"
	// SafeToStopCommand answers with a StopVerdict.
	SafeToStopCommand = "RMW.SAFETOSTOP"
	// RoutesCommand answers with Routes.
	RoutesCommand = "RMW.ROUTES"
	// MemberCommand takes ADD NAME, REMOVE NAME or REPLACE OLD [NEW], and answers once the change is complete.
	MemberCommand = "RMW.MEMBER"
	// ResizeCommand takes the registers, the longest value and the room for values, and answers once they are in effect.
	ResizeCommand = "RMW.RESIZE"
)

const (
	connectTimeout = 2 * time.Second
	// replyTimeout is well above the time within which a replica answers a request.
	replyTimeout = 5 * time.Second
)

// ErrOlderRelease means that the replica does not know a command.
var ErrOlderRelease = errors.New("the replica is of an older release, which cannot answer this; go by `rmwpaxos status` until it is upgraded")

// ErrPassword matches the error of Connect if a replica refused the password, or needs one.
var ErrPassword = errors.New("the password is refused")

// lockedOutError adds ErrPassword to an error, and nothing to its text.
type lockedOutError struct{ error }

func (lockedOutError) Is(target error) bool { return target == ErrPassword }

// Endpoint says how to reach a cluster.
type Endpoint struct {
	// Addrs are client addresses, tried in order.
	Addrs []string
	// Spares are guesses for when none of Addrs answers. One is used only if its cluster has a member at one of Addrs.
	Spares   []string
	Password string
	// TLS is nil for plain connections.
	TLS *tls.Config
}

// Conn is a connection to one replica, for one goroutine at a time. It never sends a command twice.
type Conn struct {
	// Addr is the address that answered.
	Addr   string
	client *resp.Client
}

// Only is the endpoint with one address.
func (e Endpoint) Only(addr string) Endpoint {
	e.Addrs, e.Spares = []string{addr}, nil
	return e
}

// Connect returns a connection to the first address that answers.
func (e Endpoint) Connect(ctx context.Context) (*Conn, error) {
	var causes []string
	lockedOut := false
	for _, addr := range e.Addrs {
		conn, err := e.connect(ctx, addr)
		if err == nil {
			return conn, nil
		}
		if ctx.Err() != nil {
			return nil, fmt.Errorf("connecting to %s: %w", addr, ctx.Err())
		}
		causes = append(causes, fmt.Sprintf("%s: %s", addr, explain(err)))
		refusal, _ := errors.AsType[resp.Error](err)
		lockedOut = lockedOut || strings.HasPrefix(string(refusal), "NOAUTH") || strings.HasPrefix(string(refusal), "WRONGPASS")
	}
	err := fmt.Errorf("cannot reach a replica: %s", strings.Join(causes, "; "))
	if lockedOut {
		return nil, lockedOutError{err}
	}
	if conn := e.connectSpare(ctx); conn != nil {
		return conn, nil
	}
	return nil, err
}

func (e Endpoint) connectSpare(ctx context.Context) *Conn {
	expected := func(m Member) bool { return slices.Contains(e.Addrs, m.Addr.String()) }
	for _, addr := range e.Spares {
		conn, err := e.connect(ctx, addr)
		if err != nil {
			continue
		}
		if status, err := conn.Status(ctx); err == nil && slices.ContainsFunc(status.Members, expected) {
			return conn
		}
		conn.Close()
	}
	return nil
}

func (e Endpoint) connect(ctx context.Context, addr string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	client, err := resp.DialClient(ctx, addr, resp.ClientOptions{Password: e.Password, TLS: e.TLS})
	if err != nil {
		return nil, err
	}
	// The kernel accepts connections for a frozen process too, so wait for an answer.
	if _, err := client.Do(ctx, []byte("PING")); err != nil {
		_ = client.Close()
		return nil, err
	}
	return &Conn{Addr: addr, client: client}, nil
}

func explain(err error) string {
	refusal, refused := errors.AsType[resp.Error](err)
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	_, misnamed := errors.AsType[x509.HostnameError](err)
	failure, failed := errors.AsType[*net.OpError](err)
	switch {
	case strings.HasPrefix(string(refusal), "NOAUTH"):
		return "it needs a password (--password-file)"
	case strings.HasPrefix(string(refusal), "WRONGPASS"):
		return "the password is wrong (--password-file)"
	case refused:
		return string(refusal)
	case misnamed:
		return err.Error() + " (--tls-server-name gives the name to expect)"
	case unverified:
		return err.Error() + " (--tls-ca names the authority to trust)"
	case errors.Is(err, syscall.ECONNREFUSED):
		return "connection refused (is a replica running, with this --listen address?)"
	case failed && failure.Op == "dial":
		return failure.Err.Error()
	}
	return "no answer (is this the --listen address of a running replica, and do both sides agree on --tls?)"
}

// Do sends one command and waits for its reply, for at most replyTimeout. A
// refusal by the replica is a resp.Error; any other failure ends the connection.
func (c *Conn) Do(ctx context.Context, command string, args ...string) (resp.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, replyTimeout)
	defer cancel()
	return c.Await(ctx, command, args...)
}

// Await is Do for a command that takes as long as it takes.
func (c *Conn) Await(ctx context.Context, command string, args ...string) (resp.Reply, error) {
	words := [][]byte{[]byte(command)}
	for _, arg := range args {
		words = append(words, []byte(arg))
	}
	return c.client.Do(ctx, words...)
}

// Status asks how the replica and its cluster are doing.
func (c *Conn) Status(ctx context.Context) (Status, error) { return ask[Status](ctx, c, StatusCommand) }

// ChangeMembers sends MemberCommand, and waits for as long as the change takes.
func (c *Conn) ChangeMembers(ctx context.Context, args ...string) error {
	_, err := c.Await(ctx, MemberCommand, args...)
	return err
}

// Resize sends ResizeCommand, and waits for as long as it takes.
func (c *Conn) Resize(ctx context.Context, to paxos.Sizes) error {
	_, err := c.Await(ctx, ResizeCommand, strconv.Itoa(to.Registers), strconv.Itoa(to.MaxValue), strconv.FormatInt(to.ValueRoom, 10))
	if isUnknownCommand(err) {
		return fmt.Errorf("the replica at %s runs a release that cannot grow while it serves; upgrade it first", c.Addr)
	}
	return err
}

func isUnknownCommand(err error) bool {
	refusal, _ := errors.AsType[resp.Error](err)
	return strings.HasPrefix(string(refusal), "ERR unknown command")
}

func ask[Report any](ctx context.Context, c *Conn, command string) (report Report, err error) {
	reply, err := c.Do(ctx, command)
	if err == nil {
		err = json.Unmarshal(reply.Bytes, &report)
	}
	if isUnknownCommand(err) {
		return report, fmt.Errorf("%s at %s: %w", command, c.Addr, ErrOlderRelease)
	}
	if err != nil {
		// Not wrapped: a lost report leaves no write in doubt.
		return report, fmt.Errorf("%s at %s: %s", command, c.Addr, err.Error())
	}
	return report, nil
}

// Close ends the connection.
func (c *Conn) Close() { _ = c.client.Close() }

// Status is Conn.Status on a connection of its own.
func (e Endpoint) Status(ctx context.Context) (Status, error) {
	return askOnce[Status](ctx, e, StatusCommand)
}

// SafeToStop asks whether the cluster can do without the replica that answers, on a connection of its own.
func (e Endpoint) SafeToStop(ctx context.Context) (StopVerdict, error) {
	return askOnce[StopVerdict](ctx, e, SafeToStopCommand)
}

// Routes asks where the members are, on a connection of its own.
func (e Endpoint) Routes(ctx context.Context) (Routes, error) {
	return askOnce[Routes](ctx, e, RoutesCommand)
}

func askOnce[Report any](ctx context.Context, e Endpoint, command string) (report Report, err error) {
	conn, err := e.Connect(ctx)
	if err != nil {
		return report, err
	}
	defer conn.Close()
	return ask[Report](ctx, conn, command)
}
