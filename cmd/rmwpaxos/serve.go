package main

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/rmwpaxos/rmwpaxos/bench"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/monitor"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

type serveCmd struct {
	Data string `required:"" placeholder:"PATH" help:"The data file or DAX device (required)."`
	Name string `placeholder:"NAME" help:"This member's name (default: the host's)."`

	Listen    string   `group:"Network" default:"127.0.0.1:6380" placeholder:"HOST:PORT" help:"For Redis clients (default ${default})."`
	Gossip    string   `group:"Network" default:"127.0.0.1:7946" placeholder:"HOST:PORT" help:"For other replicas; the next UDP port is taken too (default ${default})."`
	Advertise string   `group:"Network" placeholder:"HOST:PORT" help:"The gossip address that others use."`
	Join      []string `group:"Network" placeholder:"HOST:PORT" help:"Gossip addresses or DNS names of replicas; may include its own."`
	Bootstrap int      `group:"Network" placeholder:"N" help:"Found a cluster once N empty replicas have met."`
	HTTP      string   `group:"Network" placeholder:"HOST:PORT" help:"Serve metrics and probes."`
	Pprof     bool     `group:"Network" help:"Serve profiles on --http too."`

	AutoReplace time.Duration `group:"Failover" placeholder:"DURATION" help:"Replace a voter that is dead so long, or itself after a wipe."`

	RedisCluster    bool   `group:"Failover" help:"Answer as a Redis Cluster."`
	AdvertiseClient string `group:"Failover" placeholder:"HOST:PORT" help:"The address that Sentinel and Cluster clients are given."`

	storageFlags `group:"Storage"`
	FormatDevice bool `group:"Storage" help:"Allow overwriting a DAX device."`
	fabricFlags  `group:"Fabric"`

	loopFlags `group:"Cores"`
	CPUs      units.CPUs `group:"Cores" name:"cpus" placeholder:"LIST" help:"Pin one loop to each of these CPUs, such as 2,4-7."`

	KeyFile      string `group:"Security" placeholder:"PATH" help:"The cluster key."`
	PasswordFile string `group:"Security" placeholder:"PATH" help:"The password that clients must give."`
	TLSCert      string `group:"Security" placeholder:"PATH" help:"A PEM certificate for --listen."`
	TLSKey       string `group:"Security" placeholder:"PATH" help:"Its private key."`
	Insecure     bool   `group:"Security" help:"Allow addresses beyond loopback without key and password."`

	Timeout        time.Duration `group:"Requests" default:"1.5s" placeholder:"DURATION" help:"The time limit of a request (default ${default})."`
	ReadRetries    *int          `group:"Requests" placeholder:"X" help:"Retries before a contended read writes too (default 4)."`
	StrictOrder    bool          `group:"Requests" help:"Keep a pipeline's order across keys too."`
	MaxConnections units.Count   `group:"Requests" placeholder:"N" help:"Clients at one time (default 4096)."`

	LogLevel  string `group:"Log" enum:"debug,info,warn,error" default:"info" placeholder:"LEVEL" help:"debug, info, warn or error (default ${default})."`
	LogFormat string `group:"Log" enum:"text,json" default:"text" placeholder:"FORMAT" help:"text or json (default ${default})."`

	Supervised bool `hidden:"" env:"-" help:"Stop when standard input ends."`
	Stopwatch  bool `hidden:"" env:"-" help:"Let bench fast-write time the answers, through --http."`
}

func (c serveCmd) config() (replica.Config, error) {
	storage, err := c.options()
	storage.FormatDevice = c.FormatDevice
	config := replica.Config{
		Name: c.Name, Data: c.Data, Storage: storage, Fabric: c.policy(), Verbs: c.verbs(), MTU: c.MTU, Polling: c.polling(c.CPUs),
		Listen: c.Listen, Gossip: c.Gossip, Advertise: onHostOf(c.Gossip, c.Advertise), Join: c.Join, Bootstrap: c.Bootstrap, HTTP: c.HTTP,
		RedisCluster: c.RedisCluster, AdvertiseClient: onHostOf(c.Listen, c.AdvertiseClient), AutoReplace: c.AutoReplace,
		KeyFile: c.KeyFile, PasswordFile: c.PasswordFile, TLSCert: c.TLSCert, TLSKey: c.TLSKey, Insecure: c.Insecure,
		Timeout: c.Timeout, ReadRetries: c.ReadRetries, StrictOrder: c.StrictOrder, MaxConnections: int(c.MaxConnections),
	}
	if err != nil {
		return config, err
	}
	if c.Pprof && c.HTTP == "" {
		return config, errors.New("--pprof needs --http")
	}
	return config, config.Check()
}

// Validate makes bad values a matter of usage.
func (c serveCmd) Validate() error {
	if c.Data == "" {
		return errors.New("give --data PATH, the data file")
	}
	_, err := c.config()
	return err
}

func (c serveCmd) logger() *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // kong has checked it.
	options := &slog.HandlerOptions{Level: level}
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

func (c serveCmd) Run(ctx context.Context, strays strayVariables) error {
	return lastWords(c.serve(ctx, strays))
}

func (c serveCmd) serve(ctx context.Context, strays strayVariables) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	surviveClosedOutput()
	config, err := c.config()
	if err != nil {
		return err
	}
	// The heap is mostly the index, which holds no pointers, so collecting more often costs little.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
	if spareThread(config.Polling); c.Supervised {
		ctx = untilInputEnds(ctx)
	}
	if config.Log = c.logger(); c.HTTP != "" {
		m := monitor.New(c.Pprof)
		config.Observe, config.Handler = m.Observe, m.Handler
	}
	if c.Stopwatch {
		config.Handler = bench.WithStopwatch(config.Handler)
	}
	announce(config, strays)
	r, err := replica.Start(config)
	if err != nil {
		return err
	}
	go reloadOn(hangups, r)
	// Ready means listening. A founder that waited for a quorum would hold up the start of the next one.
	tellSystemd(r.Log(), daemon.SdNotifyReady)
	select {
	case <-r.Life().Done():
		return errors.Join(context.Cause(r.Life()), r.Close())
	case <-ctx.Done():
		r.Log().Info("stopping")
		tellSystemd(r.Log(), daemon.SdNotifyStopping)
		return r.Close()
	}
}

// reloadOn has a goroutine of its own, so that a file that blocks does not keep the replica from stopping.
func reloadOn(hangups <-chan os.Signal, r *replica.Replica) {
	for range hangups {
		if err := r.Reload(); err != nil {
			r.Log().Error("keeping the keys and the certificate in use, and the passwords", "error", err)
		} else {
			r.Log().Info("reloaded the keys and the certificate, and the passwords")
		}
	}
}

func untilInputEnds(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel()
	}()
	return ctx
}

func tellSystemd(log *slog.Logger, state string) {
	briefly(func() {
		if _, err := daemon.SdNotify(false, state); err != nil {
			log.Warn("cannot notify systemd", "error", err)
		}
	})
}
