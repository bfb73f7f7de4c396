// Package server assembles a replica from its parts: the data file, the
// fabrics, the replica's loop, gossip, and the ports for Redis and HTTP.
package server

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
	"github.com/rmwpaxos/rmwpaxos/internal/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/backup"
	"github.com/rmwpaxos/rmwpaxos/internal/logqueue"
	"github.com/rmwpaxos/rmwpaxos/internal/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/register"
	"github.com/rmwpaxos/rmwpaxos/internal/replica"
	"github.com/rmwpaxos/rmwpaxos/internal/resp"
	"github.com/rmwpaxos/rmwpaxos/internal/wire"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const (
	// drainTime is how long Close waits for clients, beyond the request timeout.
	drainTime          = 3 * time.Second
	httpTimeout        = 10 * time.Second
	maxHTTPConnections = 64
)

// Server is a running replica, and a register.Engine.
type Server struct {
	config      Config
	log         *slog.Logger
	logQueue    *logqueue.Queue
	name        string
	started     time.Time
	addrs       addresses
	credentials atomic.Pointer[credentials]
	reloading   sync.Mutex
	// password is the one in use, which a reload does not change.
	password string

	clients, web net.Listener
	udp          *fabric.UDP
	verbs        fabric.Fabric
	gossip       *membership.Gossip
	redis        *resp.Server
	http         *http.Server
	// connectionLimit is --max-connections, or less if descriptors are short.
	connectionLimit int
	acceptFailures  acceptFailures

	// core is replaced only if an empty file has to take the cluster's --max-value.
	core atomic.Pointer[core]
	// changed receives when the replica's identity or configuration may have changed.
	changed chan struct{}
	// waiting is why there is no cluster yet.
	waiting atomic.Pointer[string]

	findings findings
	// overdue counts the questions that the loop is late in answering, and lastSeen is its last status.
	overdue  atomic.Int32
	lastSeen atomic.Pointer[replica.Status]

	// life ends with the cause for which the server cannot go on, or at Close.
	life      context.Context
	end       context.CancelCauseFunc
	following sync.WaitGroup
}

// core is the replica and what it was opened with.
type core struct {
	replica  *replica.Replica
	maxValue int
	file     dataFile
	close    func() error
}

var errClosed = errors.New("the replica is closed")

// Start returns once the ports are served, which may be long before there is a
// cluster. It touches the data file last, so that a failure leaves it as it was.
func Start(c Config) (_ *Server, err error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	s := &Server{config: c, logQueue: logqueue.New(c.Log), started: time.Now(), changed: make(chan struct{}, 1)}
	s.log = s.logQueue.Logger()
	if s.addrs, err = c.addresses(); err != nil {
		return nil, err
	}
	read, err := c.credentials()
	if err != nil {
		return nil, err
	}
	s.credentials.Store(read)
	s.password, s.connectionLimit = read.password, min(c.maxConnections(), roomForClients())
	s.waiting.Store(new("starting"))
	s.life, s.end = context.WithCancelCause(context.Background())
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	if err := s.bind(); err != nil {
		return nil, err
	}
	if err := s.openCore(c.Storage); err != nil {
		return nil, err
	}
	if err := s.gossip.Start(s.self(s.replica().Identity()), s.addrs.join, read.keys.Gossip()); err != nil {
		return nil, err
	}
	status := s.replica().Status()
	s.lastSeen.Store(&status)
	s.log.Info("started", "name", s.name, "member", status.Member, "clients", s.addrs.listen, "gossip", s.addrs.advertise,
		"durability", status.Durability, "registers", status.Registers, "max_value", s.core.Load().maxValue)
	s.serve()
	s.following.Go(s.follow)
	for _, c := range s.checks() {
		go s.findings.watch(c, s.life.Done())
	}
	return s, nil
}

// bind takes every port, and fills in those that were left to the kernel.
func (s *Server) bind() (err error) {
	a := &s.addrs
	if s.clients, err = listen("--listen", &a.listen); err != nil {
		return err
	}
	if s.web, err = listen("--http", &a.http); err != nil {
		return err
	}
	if s.gossip, err = membership.Listen(a.gossip, s.log); err != nil {
		return bindError("--gossip", a.gossip, err)
	}
	udp := nextPort(a.gossip)
	if s.udp, err = fabric.ListenUDP(udp); err != nil {
		return bindError("the fabric, on the UDP port after --gossip", udp, err)
	}
	if a.fabric = nextPort(a.advertise); a.advertise.Port() == 0 {
		a.advertise = netip.AddrPortFrom(a.advertise.Addr(), s.gossip.Port())
		a.fabric = netip.AddrPortFrom(a.advertise.Addr(), s.udp.Addr().AddrPort().Port())
	}
	options := s.config.Verbs
	if options.IP = a.gossip.Addr(); options.IP.IsUnspecified() {
		options.IP = a.advertise.Addr()
	}
	s.verbs, err = s.config.Fabric.OpenVerbs(options, s.log)
	return err
}

func (s *Server) openCore(o pmem.Options) error {
	store, err := pmem.Open(s.config.Data, o)
	if err != nil {
		return err
	}
	if s.name == "" {
		s.name = s.chooseName(store)
	}
	c := &core{maxValue: store.MaxValue()}
	if c.file, err = noteDataFile(s.config.Data); err != nil {
		return errors.Join(err, store.Close())
	}
	c.replica, err = replica.Start(replica.Options{
		Store: store, UDP: s.udp, Verbs: s.verbs, Policy: s.config.Fabric, Keys: s.credentials.Load().keys.Fabric(),
		MTU: s.config.MTU, Timeout: s.config.Timeout, ReadRetries: s.config.ReadRetries, Log: s.log,
		Changed: func() {
			select {
			case s.changed <- struct{}{}:
			default:
			}
		},
	})
	if err != nil {
		return errors.Join(fmt.Errorf("%s: %w", s.config.Data, err), store.Close())
	}
	c.close = sync.OnceValue(func() error { return errors.Join(c.replica.Close(), store.Close()) })
	s.core.Store(c)
	return nil
}

// chooseName prefers the name under which the cluster knows this file.
func (s *Server) chooseName(store *pmem.Store) string {
	record, _ := wire.DecodeRecord(store.Record()) // A new file has none, and the replica reports a bad one.
	for _, m := range slices.Concat(record.Config.Members(), record.Pledge) {
		if m.ID == record.Member {
			if s.config.Name != "" && s.config.Name != m.Name {
				s.log.Warn("ignoring --name, because a voter keeps its name", "name", m.Name, "flag", s.config.Name)
			}
			return m.Name
		}
	}
	if s.config.Name != "" {
		return s.config.Name
	}
	host, _ := os.Hostname()
	if host = host[:min(len(host), paxos.MaxName)]; membership.CheckName(host) == nil {
		return host
	}
	return s.addrs.advertise.String()
}

func (s *Server) serve() {
	if s.clients != nil {
		s.redis = resp.NewServer(resp.Config{
			Engine: s, Now: func() int64 { return s.replica().Now() }, Password: s.password, TLS: s.tlsConfig(), StrictOrder: s.config.StrictOrder,
			MaxConnections: s.connectionLimit, Version: Release(), Log: s.log, Observe: s.config.Observe,
			Admin: map[string]resp.AdminFunc{
				admin.StatusCommand: asJSON(s.Status), admin.RoutesCommand: asJSON(s.routes), admin.MemberCommand: s.changeMembers,
				admin.SafeToStopCommand: asJSON(s.SafeToStop), backup.Command: s.serveBackup,
			},
		})
		go func() {
			s.end(fmt.Errorf("serving clients: %w", s.redis.Serve(patientListener{s.clients, &s.acceptFailures})))
		}()
	}
	if s.web != nil {
		s.http = &http.Server{
			Handler: s.config.Handler(s), ReadTimeout: httpTimeout, IdleTimeout: 6 * httpTimeout, MaxHeaderBytes: 16 << 10,
			ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		}
		go func() {
			s.end(fmt.Errorf("serving HTTP: %w", s.http.Serve(netutil.LimitListener(patientListener{s.web, &s.acceptFailures}, maxHTTPConnections))))
		}()
	}
}

func (s *Server) replica() *replica.Replica { return s.core.Load().replica }

// Do implements register.Engine.
func (s *Server) Do(ctx context.Context, requests []*register.Request) { s.replica().Do(ctx, requests) }

// Scan implements register.Engine.
func (s *Server) Scan(ctx context.Context, cursor uint64, count int) (keys [][]byte, next uint64, err error) {
	return s.replica().Scan(ctx, cursor, count)
}

// Log is the replica's log, which never blocks.
func (s *Server) Log() *slog.Logger { return s.log }

// LogLinesDropped counts the lines that the log did not take.
func (s *Server) LogLinesDropped() uint64 {
	lines, _ := s.logQueue.Dropped()
	return lines
}

// Life ends at Close, or when the server cannot go on; context.Cause then says why.
func (s *Server) Life() context.Context { return s.life }

// Close answers the requests in flight, leaves the gossip and releases everything. Call it once.
func (s *Server) Close() error {
	defer s.logQueue.Close()
	s.end(errClosed)
	s.following.Wait()
	var errs []error
	if s.redis != nil {
		ctx, cancel := context.WithTimeout(context.Background(), s.config.Timeout+drainTime)
		defer cancel()
		if s.redis.Shutdown(ctx) != nil {
			s.log.Warn("closed connections that were still busy")
		}
	}
	if s.http != nil {
		_ = s.http.Close()
	}
	for _, port := range []net.Listener{s.clients, s.web} {
		if port != nil {
			_ = port.Close() // Its server may have closed it.
		}
	}
	if s.gossip != nil {
		errs = append(errs, s.gossip.Close())
	}
	if c := s.core.Load(); c != nil {
		errs = append(errs, c.close())
	}
	if s.verbs != nil {
		errs = append(errs, s.verbs.Close())
	}
	if s.udp != nil {
		errs = append(errs, s.udp.Close())
	}
	return errors.Join(errs...)
}
