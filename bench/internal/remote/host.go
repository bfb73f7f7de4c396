package remote

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

const (
	connectTimeout = 20 * time.Second
	// answerTimeout is above the longest that an agent waits for a replica.
	answerTimeout = startTimeout + 30*time.Second
)

// Host is the caller's connection to an agent. It is safe for concurrent use.
type Host struct {
	Description
	// Addr is the agent's, and OwnIP this host's address on the way there.
	Addr  string
	OwnIP netip.Addr

	mu      sync.Mutex
	conn    lines
	release func() bool
}

// Connect takes an agent for this caller, until Close or the end of ctx.
func Connect(ctx context.Context, addr string, keys secret.Keys) (*Host, error) {
	config, err := tlsConfig(keys)
	if err != nil {
		return nil, err
	}
	conn, err := (&tls.Dialer{NetDialer: &net.Dialer{Timeout: connectTimeout}, Config: config}).DialContext(ctx, "tcp", addr)
	switch {
	case errors.Is(err, errOtherKey):
		return nil, fmt.Errorf("host %s: %w", addr, err)
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("host %s refuses the connection; run `rmwpaxos bench-host --listen %[1]s --key-file KEY` there", addr)
	case err != nil:
		return nil, fmt.Errorf("host %s: %w; is that the --listen address of `rmwpaxos bench-host`?", addr, err)
	}
	h := &Host{Addr: addr, OwnIP: ipOf(conn.LocalAddr()), conn: newLines(conn), release: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	a, err := h.ask(request{Operation: greet, Version: version})
	if h.Description = a.Description; err != nil {
		_ = h.Close() // The first error says more.
		return nil, err
	}
	return h, nil
}

func (h *Host) ask(r request) (a answer, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	_ = h.conn.SetDeadline(time.Now().Add(answerTimeout)) // If it fails, so does the write.
	if err = write(h.conn, r); err == nil {
		a, err = read[answer](h.conn)
	}
	if err == nil && a.Error != "" {
		err = errors.New(a.Error)
	}
	if err != nil {
		return a, fmt.Errorf("host %s: %w", h.Addr, err)
	}
	return a, nil
}

// Close returns once the agent has removed all that it started.
func (h *Host) Close() error {
	_, err := h.ask(request{Operation: end})
	h.release()
	_ = h.conn.Close() // The agent may have been quicker.
	return err
}

// StartReplica returns once the replica listens. A connection has one.
func (h *Host) StartReplica(o ReplicaOrders) (Replica, error) {
	a, err := h.ask(request{Operation: startReplica, Replica: o})
	return a.Replica, err
}

// AwaitReplica returns once the replica votes.
func (h *Host) AwaitReplica() error {
	_, err := h.ask(request{Operation: awaitReplica})
	return err
}

// StartEcho implements baseline.Host.
func (h *Host) StartEcho(o baseline.Orders) (fabric.Addr, error) {
	a, err := h.ask(request{Operation: startEcho, Echo: o})
	return a.Addr, err
}

// Open opens a fabric on the host, each use of which takes a round trip of the connection.
// Since a fabric has no errors, those of the connection go to fail.
func (h *Host) Open(verbs bool, fail func(error)) (fabric.Fabric, error) {
	a, err := h.ask(request{Operation: openEndpoint, Verbs: verbs})
	if err != nil {
		return nil, err
	}
	return &endpoint{host: h, number: a.Endpoint, addr: a.Addr, fail: fail}, nil
}

type endpoint struct {
	host   *Host
	number int
	addr   fabric.Addr
	fail   func(error)
}

func (e *endpoint) ask(r request) answer {
	r.Endpoint = e.number
	a, err := e.host.ask(r)
	if err != nil {
		e.fail(err)
	}
	return a
}

func (e *endpoint) Send(batch []fabric.Datagram) (datagrams, size int) {
	var short []repeated
	for _, d := range batch {
		if last := len(short) - 1; last >= 0 && short[last].Addr == d.Addr && bytes.Equal(short[last].Data, d.Data) {
			short[last].Times++
		} else {
			short = append(short, repeated{d, 1})
		}
	}
	a := e.ask(request{Operation: send, Batch: short})
	return a.Datagrams, a.Bytes
}

func (e *endpoint) Receive() []fabric.Datagram { return e.ask(request{Operation: receive}).Batch }
func (e *endpoint) MTU(to fabric.Addr) int     { return e.ask(request{Operation: askMTU, To: to}).MTU }
func (e *endpoint) Addr() fabric.Addr          { return e.addr }

func (e *endpoint) Close() error {
	_, err := e.host.ask(request{Operation: closeEndpoint, Endpoint: e.number})
	return err
}
