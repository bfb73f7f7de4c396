package rmwpaxos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/units"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// reloadInterval is how often an embedded replica looks at its key, password and certificate files.
const reloadInterval = 5 * time.Second

// Durability says how a replica makes writes last.
type Durability string

// The kinds of durability.
const (
	// DurabilityAuto is DAX where the kernel grants it, and page elsewhere.
	DurabilityAuto Durability = "auto"
	// DurabilityDAX writes cache lines back to persistent memory.
	DurabilityDAX Durability = "dax"
	// DurabilityPage makes each batch durable with one sequential write to the disk.
	DurabilityPage Durability = "page"
	// DurabilityVolatile survives a killed process but no reboot. It is for benchmarks and trials.
	DurabilityVolatile Durability = "volatile"
)

// Config describes an embedded replica. Its fields mean what the flags of
// `rmwpaxos serve` mean, and errors name those flags. Only Data is required.
type Config struct {
	// Name is the replica's name among the members. The default is the host's name.
	Name string
	// Data is the data file, which is created if need be, or a DAX device.
	Data string
	// Registers is the number of keys that the file holds: 65536 for a new file, and it can be raised.
	Registers int
	// MaxValue is the longest value after compression, up to 64 KiB: the cluster's, or 64 KiB for a new one.
	MaxValue int
	// ValueRoom is the bytes that the values share: the file's, or 2 KiB for each register.
	ValueRoom  int64
	Durability Durability
	// FormatDevice allows formatting a DAX device that holds other data.
	FormatDevice bool

	// Listen is the HOST:PORT for Redis clients, [Dial] and the command line. The default is none.
	Listen string
	// RedisCluster makes Listen answer as a Redis Cluster, whose clients send each key to one replica.
	RedisCluster bool
	// AdvertiseClient is the address or DNS name that Sentinel and Cluster clients are given, if it is not Listen.
	AdvertiseClient string
	// Gossip is the HOST:PORT for the other replicas; the fabric takes the next port too. The default is 127.0.0.1:7946.
	Gossip string
	// Advertise is the gossip address that others use, if it is not Gossip.
	Advertise string
	// Join has gossip addresses of other replicas. It may include this one's.
	Join []string
	// Bootstrap founds a cluster once that many empty replicas have met.
	Bootstrap int
	// AutoReplace has this replica, while it has no vote, take the place of a voter that has been dead
	// so long, or its own place if its file was wiped or is untrusted. The default is never.
	AutoReplace time.Duration

	// KeyFile holds the cluster key. It, the password file and the TLS files are read again every 5 s, so they can be rotated.
	KeyFile string
	// PasswordFile, TLSCert and TLSKey are files that protect Listen.
	PasswordFile, TLSCert, TLSKey string
	// Insecure allows an address beyond loopback without a key or a password.
	Insecure bool

	Fabric Fabric
	RDMA   RDMA
	// MTU is the largest IP packet on the UDP fabric, from 576 to 65535 bytes. The default is what the interface and the path carry.
	MTU int
	// Loops is how many loops share the keys, each on a core: one for each of CPUs, or else, unlike
	// in `rmwpaxos serve`, just one. With more, functions for different keys may run at the same time.
	Loops int
	// PollAlways keeps the loops awake, which is faster after a pause and costs a core each.
	PollAlways bool
	// CPUs pins one loop to each of these, such as "2,4-7".
	CPUs string

	// Timeout bounds each request. The default is 1.5 s.
	Timeout time.Duration
	// ReadRetries is how often a read that meets a write tries again before it writes too. Nil is the default.
	ReadRetries *int
	// Log gets the replica's log. The default is [slog.Default]. Its handler runs on a
	// goroutine of its own; while it blocks, lines beyond 1024 are dropped and counted.
	Log *slog.Logger
}

// Open starts a replica in this process. It does not wait for the other
// replicas, so several can be opened in turn; [DB.WaitReady] does.
// ctx does not bound the life of the replica.
func Open(ctx context.Context, config Config) (*DB, error) {
	c, err := config.forServer()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, fmt.Errorf("rmwpaxos: %w", err)
	}
	r, err := replica.Start(c)
	if err != nil {
		return nil, fmt.Errorf("rmwpaxos: %w", err)
	}
	go reloadSecrets(r)
	return newDB(embedded{r}, r.Close), nil
}

func (c Config) forServer() (replica.Config, error) {
	s := replica.Config{
		Name: c.Name, Data: c.Data, Storage: pmem.Options{Registers: c.Registers, MaxValue: c.MaxValue, ValueRoom: c.ValueRoom, FormatDevice: c.FormatDevice},
		Listen: c.Listen, Gossip: c.Gossip, Advertise: c.Advertise, Join: c.Join, Bootstrap: c.Bootstrap, AutoReplace: c.AutoReplace,
		RedisCluster: c.RedisCluster, AdvertiseClient: c.AdvertiseClient,
		KeyFile: c.KeyFile, PasswordFile: c.PasswordFile, TLSCert: c.TLSCert, TLSKey: c.TLSKey, Insecure: c.Insecure,
		Verbs: c.RDMA.options(), MTU: c.MTU, Timeout: c.Timeout, ReadRetries: c.ReadRetries, Log: cmp.Or(c.Log, slog.Default()),
	}
	if c.Data == "" {
		return s, errors.New("Config.Data must name the data file")
	}
	var cpus units.CPUs
	err := errors.Join(
		cpus.UnmarshalText([]byte(c.CPUs)),
		s.Storage.Durability.UnmarshalText([]byte(cmp.Or(c.Durability, DurabilityAuto))),
		s.Fabric.UnmarshalText([]byte(cmp.Or(c.Fabric, FabricAuto))),
	)
	s.Polling = replica.Polling{Loops: c.Loops, Always: c.PollAlways, CPUs: cpus}
	if c.Loops == 0 && len(cpus) == 0 {
		// A program's functions may share a buffer, unless it has asked for more.
		s.Polling.Loops = 1
	}
	return s, err
}

// reloadSecrets stands in for SIGHUP, which belongs to the program.
// Close does not wait for it, because reading a file may block.
func reloadSecrets(r *replica.Replica) {
	for {
		select {
		case <-time.After(reloadInterval):
			if err := r.Reload(); err != nil {
				r.Log().Warn("keeping the keys in use", "error", err)
			}
		case <-r.Life().Done():
			return
		}
	}
}
