package remote

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/baseline"
	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

const (
	maxConnections = 16
	// These bound what one caller opens in all, and sends at once.
	maxEchoes    = 8
	maxEndpoints = 256
	maxBatch     = 8192
)

// Agent is `rmwpaxos bench-host`.
type Agent struct {
	Keys secret.Keys
	// Binary is the path of rmwpaxos, and Echo a command that runs baseline.Echo.
	Binary string
	Echo   []string
	RDMA   fabric.VerbsOptions
	// Room names the directory for data files of a durability, and its file system.
	Room        func(durability string) (dir, fileSystem string)
	Description Description
	Log         *slog.Logger

	// busy is held for a caller, since a second would spoil the figures of the first.
	busy sync.Mutex
}

// Serve returns when ctx has ended, and all that callers started is gone.
func (a *Agent) Serve(ctx context.Context, listener net.Listener) error {
	config, err := tlsConfig(a.Keys)
	if err != nil {
		return err
	}
	listener = netutil.LimitListener(listener, maxConnections)
	var serving sync.WaitGroup
	defer serving.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for {
		conn, err := listener.Accept()
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		serving.Go(func() {
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			if err := a.serve(ctx, newLines(tls.Server(conn, config))); err != nil && ctx.Err() == nil {
				a.Log.Warn("gave up on a caller", "from", conn.RemoteAddr(), "error", err)
			}
			_ = conn.Close() // Nothing more is owed to it.
		})
	}
}

func (a *Agent) serve(ctx context.Context, conn lines) error {
	_ = conn.SetDeadline(time.Now().Add(connectTimeout)) // If it fails, so does the read.
	r, err := read[request](conn)
	switch {
	case err != nil:
		return err
	case r.Version != version:
		err = errors.New("it runs another release of rmwpaxos; use one release on all hosts")
	case !a.busy.TryLock():
		err = errors.New("it is in use; name each host once, and run one benchmark at a time")
	}
	if err != nil {
		return errors.Join(err, write(conn, answer{Error: err.Error()}))
	}
	// From here on, TCP's keepalives end the wait for a caller that has died.
	_ = conn.SetDeadline(time.Time{})
	a.Log.Info("serving a caller", "from", conn.RemoteAddr())
	place := baseline.Place{IP: ipOf(conn.LocalAddr()), RDMA: a.RDMA}
	v := &visit{Agent: a, caller: ipOf(conn.RemoteAddr()), echoes: baseline.Processes{Command: a.Echo, Place: place}}
	for reply := (answer{Description: a.Description}); ; reply = withError(v.do(ctx, r)) {
		if err = write(conn, reply); err == nil {
			r, err = read[request](conn)
		}
		if err != nil || r.Operation == end {
			break
		}
	}
	farewell := withError(answer{}, v.close())
	a.busy.Unlock()
	if err != nil {
		return err
	}
	return write(conn, farewell)
}

func withError(a answer, err error) answer {
	if err != nil {
		return answer{Error: err.Error()}
	}
	return a
}

// visit is what one caller has started.
type visit struct {
	*Agent
	caller    netip.Addr
	replica   *scratchReplica
	echoes    baseline.Processes
	endpoints []fabric.Fabric
}

func (v *visit) close() error {
	errs := []error{v.echoes.Close()}
	if v.replica != nil {
		errs = append(errs, v.replica.close())
	}
	for _, f := range v.endpoints {
		errs = append(errs, f.Close())
	}
	return errors.Join(errs...)
}

func (v *visit) do(ctx context.Context, r request) (a answer, err error) {
	switch {
	case r.Operation == startReplica && v.replica == nil:
		v.replica = &scratchReplica{}
		a.Replica, err = v.replica.start(ctx, v.Agent, v.echoes.Place.IP, r.Replica)
	case r.Operation == awaitReplica && v.replica != nil:
		err = v.replica.await(ctx)
	case r.Operation == startEcho && len(v.echoes.Pids()) < maxEchoes:
		if err = v.checkReceiver(r.Echo.Caller); err == nil {
			a.Addr, err = v.echoes.StartEcho(r.Echo)
		}
	case r.Operation == openEndpoint && len(v.endpoints) < maxEndpoints:
		var f fabric.Fabric
		if f, err = v.echoes.Place.Open(r.Verbs); err == nil {
			v.endpoints = append(v.endpoints, f)
			a.Endpoint, a.Addr = len(v.endpoints), f.Addr()
		}
	case r.Endpoint >= 1 && r.Endpoint <= len(v.endpoints):
		return v.use(v.endpoints[r.Endpoint-1], r)
	default:
		err = fmt.Errorf("cannot %q now", r.Operation)
	}
	return a, err
}

func (v *visit) use(f fabric.Fabric, r request) (a answer, err error) {
	switch r.Operation {
	case send:
		var batch []fabric.Datagram
		for _, d := range r.Batch {
			if d.Times < 0 || d.Times > maxBatch-len(batch) {
				return a, fmt.Errorf("a batch holds at most %d datagrams", maxBatch)
			}
			if err := v.checkReceiver(d.Addr); err != nil {
				return a, err
			}
			batch = append(batch, slices.Repeat([]fabric.Datagram{d.Datagram}, d.Times)...)
		}
		a.Datagrams, a.Bytes = f.Send(batch)
	case receive:
		a.Batch = f.Receive()
	case askMTU:
		a.MTU = f.MTU(r.To)
	case closeEndpoint:
		err = f.Close()
	default:
		err = fmt.Errorf("cannot %q", r.Operation)
	}
	return a, err
}

// checkReceiver keeps UDP from going to a third host. Over verbs, only the queue pairs of rmwpaxos take a datagram.
func (v *visit) checkReceiver(to fabric.Addr) error {
	if udp := to.AddrPort(); udp.IsValid() && udp.Addr().WithZone("") != v.caller.WithZone("") {
		return fmt.Errorf("the caller connects from %s, but wants datagrams at %s; the hosts must share a network, without NAT", v.caller, udp.Addr())
	}
	return nil
}
