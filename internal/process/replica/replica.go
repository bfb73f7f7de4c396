// Package replica assembles a replica from its parts: the data file, the
// fabrics, the replica's loop, gossip, and the ports for Redis and HTTP.
package replica

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/process/logqueue"
	"github.com/rmwpaxos/rmwpaxos/internal/process/loop"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	// drainTime is how long Close waits for clients, beyond the request timeout.
	drainTime          = 3 * time.Second
	httpTimeout        = 10 * time.Second
	maxHTTPConnections = 64
)

// Replica is what `rmwpaxos serve` runs, and a register.Engine.
type Replica struct {
	config      Config
	log         *slog.Logger
	logQueue    *logqueue.Queue
	name        string
	started     time.Time
	addrs       addresses
	credentials atomic.Pointer[credentials]
	reloading   sync.Mutex

	clients, web net.Listener
	udp          *fabric.UDP
	verbs        fabric.Fabric
	further      []loop.Fabrics
	gossip       *membership.Gossip
	redis        *resp.Server
	http         *http.Server
	// verbsFallback is why the host's RDMA adapter is not used.
	verbsFallback string
	// connectionLimit is --max-connections, or less if descriptors are short.
	connectionLimit int
	acceptFailures  acceptFailures

	// loop runs on the store, which is in the file.
	loop  *loop.Loop
	store *pmem.Store
	file  dataFile
	// changed receives when the replica's identity or configuration may have changed.
	changed chan struct{}
	// waiting is why there is no cluster yet.
	waiting atomic.Pointer[string]

	guide    guide
	findings findings
	// overdue counts the questions that the loop is late in answering, and lastSeen is its last status.
	overdue  atomic.Int32
	lastSeen atomic.Pointer[core.Status]

	// life ends with the cause for which the replica cannot go on, or at Close.
	life      context.Context
	end       context.CancelCauseFunc
	following sync.WaitGroup
}

var errClosed = errors.New("the replica is closed")

// Start returns once the ports are served, which may be long before there is a
// cluster. It touches the data file last, so that a failure leaves it as it was.
func Start(c Config) (_ *Replica, err error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	r := &Replica{config: c, logQueue: logqueue.New(c.Log), started: time.Now(), changed: make(chan struct{}, 1)}
	r.log = r.logQueue.Logger()
	r.config.Storage.Log = r.log
	if r.addrs, err = c.addresses(); err != nil {
		return nil, err
	}
	read, err := c.credentials()
	if err != nil {
		return nil, err
	}
	r.credentials.Store(read)
	r.connectionLimit = min(c.maxConnections(), roomForClients())
	r.waiting.Store(new("starting"))
	r.life, r.end = context.WithCancelCause(context.Background())
	defer func() {
		if err != nil {
			_ = r.Close()
		}
	}()
	if err := r.bind(); err != nil {
		return nil, err
	}
	r.prepareGuide()
	if err := r.openFile(); err != nil {
		return nil, err
	}
	if err := r.gossip.Start(r.self(r.loop.Identity()), r.addrs.join, read.keys.Gossip()); err != nil {
		return nil, err
	}
	status := r.loop.Status()
	r.lastSeen.Store(&status)
	r.log.Info("started", "name", r.name, "member", status.Member, "clients", r.addrs.listen, "gossip", r.addrs.advertise,
		"loops", status.Loops, "durability", status.Durability, "registers", status.Slots, "max_value", r.loop.Identity().MaxValue)
	r.serve()
	r.following.Go(r.follow)
	for _, c := range r.checks() {
		go r.findings.watch(c, r.life.Done())
	}
	return r, nil
}

// bind takes every port, and fills in those that were left to the kernel.
func (r *Replica) bind() (err error) {
	a := &r.addrs
	if r.clients, err = listen("--listen", &a.listen); err != nil {
		return err
	}
	if r.web, err = listen("--http", &a.http); err != nil {
		return err
	}
	if r.gossip, err = membership.Listen(a.gossip, r.log); err != nil {
		return bindError("--gossip", a.gossip, err)
	}
	udp := nextPort(a.gossip)
	if r.udp, err = fabric.ListenUDP(udp); err != nil {
		return bindError("the fabric, on the UDP port after --gossip", udp, err)
	}
	if a.fabric = nextPort(a.advertise); a.advertise.Port() == 0 {
		a.advertise = netip.AddrPortFrom(a.advertise.Addr(), r.gossip.Port())
		a.fabric = netip.AddrPortFrom(a.advertise.Addr(), r.udp.Addr().AddrPort().Port())
	}
	options := r.config.Verbs
	if options.IP = a.gossip.Addr(); options.IP.IsUnspecified() {
		options.IP = a.advertise.Addr()
	}
	if r.verbs, r.verbsFallback, err = r.config.Fabric.OpenVerbs(options, r.log); err != nil {
		return err
	}
	return r.openLoops(options)
}

func (r *Replica) openFile() (err error) {
	if r.store, err = pmem.Open(r.config.Data, r.config.Storage); err != nil {
		return err
	}
	r.name = r.chooseName(r.store)
	if r.file, err = noteDataFile(r.config.Data); err != nil {
		return err
	}
	r.loop, err = loop.Start(loop.Options{
		Store: r.store, UDP: r.udp, Verbs: r.verbs, Policy: r.config.Fabric, Keys: r.credentials.Load().keys.Fabric(),
		Further: r.further, PollAlways: r.config.Polling.Always, CPUs: r.config.Polling.CPUs,
		MTU: r.config.MTU, Timeout: r.config.Timeout, ReadRetries: r.config.ReadRetries, Log: r.log,
		Changed: func() { nudge(r.changed) },
	})
	if err != nil {
		return fmt.Errorf("%s: %w", r.config.Data, err)
	}
	return r.offerAsSpare()
}

// chooseName prefers the name under which the cluster knows this file.
func (r *Replica) chooseName(store *pmem.Store) string {
	record, _ := wire.DecodeRecord(store.Record()) // A new file has none, and the core reports a bad one.
	for _, m := range slices.Concat(record.Config.Members(), record.Pledge) {
		if m.ID == record.Member {
			if r.config.Name != "" && r.config.Name != m.Name {
				r.log.Warn("ignoring --name, because a voter keeps its name", "name", m.Name, "flag", r.config.Name)
			}
			return m.Name
		}
	}
	if r.config.Name != "" {
		return r.config.Name
	}
	host, _ := os.Hostname()
	if host = host[:min(len(host), paxos.MaxName)]; membership.CheckName(host) == nil {
		return host
	}
	return r.addrs.advertise.String()
}

func (r *Replica) serve() {
	if r.clients != nil {
		r.serveRedis()
	}
	if r.web != nil {
		r.http = &http.Server{
			Handler: r.config.Handler(r), ReadTimeout: httpTimeout, IdleTimeout: 6 * httpTimeout, MaxHeaderBytes: 16 << 10,
			ErrorLog: slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
		}
		go func() {
			r.end(fmt.Errorf("serving HTTP: %w", r.http.Serve(netutil.LimitListener(patientListener{r.web, &r.acceptFailures}, maxHTTPConnections))))
		}()
	}
}

// Do implements register.Engine.
func (r *Replica) Do(ctx context.Context, requests []*register.Request) { r.loop.Do(ctx, requests) }

// Scan implements register.Engine.
func (r *Replica) Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	return r.loop.Scan(ctx, cursor, count)
}

// Log is the replica's log, which never blocks.
func (r *Replica) Log() *slog.Logger { return r.log }

// LogLinesDropped counts the lines that the log did not take.
func (r *Replica) LogLinesDropped() uint64 {
	lines, _ := r.logQueue.Dropped()
	return lines
}

// Life ends at Close, or when the replica cannot go on; context.Cause then says why.
func (r *Replica) Life() context.Context { return r.life }

// Close answers the requests in flight, leaves the gossip and releases everything. Call it once.
func (r *Replica) Close() error {
	defer r.logQueue.Close()
	r.end(errClosed)
	r.following.Wait()
	var errs []error
	if r.redis != nil {
		r.bidFarewell()
		ctx, cancel := context.WithTimeout(context.Background(), r.config.Timeout+drainTime)
		defer cancel()
		if r.redis.Shutdown(ctx) != nil {
			r.log.Warn("closed connections that were still busy")
		}
	}
	if r.http != nil {
		_ = r.http.Close()
	}
	for _, port := range []net.Listener{r.clients, r.web} {
		if port != nil {
			_ = port.Close() // Its server may have closed it.
		}
	}
	if r.gossip != nil {
		errs = append(errs, r.gossip.Close())
	}
	if r.loop != nil {
		errs = append(errs, r.loop.Close())
	}
	if r.store != nil {
		errs = append(errs, r.store.Close())
	}
	if r.verbs != nil {
		errs = append(errs, r.verbs.Close())
	}
	if r.udp != nil {
		errs = append(errs, r.udp.Close())
	}
	return errors.Join(append(errs, r.closeFurtherFabrics())...)
}
