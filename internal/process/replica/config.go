package replica

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/network/link"
	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

// An IP packet of minMTU bytes crosses any IPv4 path, and none is larger than maxMTU.
const minMTU, maxMTU = 576, 65535

// Config has a field for each flag of `rmwpaxos serve`, which errors refer to.
// Zero values mean the flags' defaults, except that no Listen means no Redis port.
type Config struct {
	Name    string
	Data    string
	Storage pmem.Options

	Listen, Gossip, Advertise string
	Join                      []string
	Bootstrap                 int
	AutoReplace               time.Duration
	AdvertiseClient           string
	RedisCluster              bool

	Fabric link.Policy
	Verbs  fabric.VerbsOptions
	MTU    int

	Polling Polling

	KeyFile, PasswordFile, TLSCert, TLSKey string
	Insecure                               bool

	Timeout        time.Duration
	ReadRetries    *int
	StrictOrder    bool
	MaxConnections int

	// Handler makes what is served on HTTP. It is passed in so that programs
	// that embed a replica do not link the metrics library.
	HTTP    string
	Handler func(*Replica) http.Handler
	// Observe is as in resp.Config.
	Observe func(resp.Observation)

	// Log may be nil, and may block.
	Log *slog.Logger
}

// Check refuses values that are wrong on any host.
func (c Config) Check() error {
	if c.Name != "" {
		if err := membership.CheckName(c.Name); err != nil {
			return fmt.Errorf("--name: %w", err)
		}
	}
	for _, a := range []struct {
		flag, text string
		port       int
	}{
		{"--listen", c.Listen, admin.ClientPort}, {"--gossip", c.Gossip, admin.GossipPort},
		{"--advertise", c.Advertise, admin.GossipPort}, {"--http", c.HTTP, httpPort},
	} {
		if _, err := admin.HostPort(a.text, a.port); a.text != "" && err != nil {
			return fmt.Errorf("%s: %w", a.flag, err)
		}
	}
	if _, err := admin.HostPorts(admin.GossipPort, c.Join...); err != nil {
		return fmt.Errorf("--join: %w", err)
	}
	if _, _, err := c.advertisedClient(); err != nil {
		return fmt.Errorf("--advertise-client: %w", err)
	}
	switch {
	case c.Listen == "" && (c.RedisCluster || c.AdvertiseClient != ""):
		return errors.New("--redis-cluster and --advertise-client need --listen")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return errors.New("--tls-cert and --tls-key: give both, or neither")
	case c.Bootstrap < 0 || c.Bootstrap > paxos.MaxVoters:
		return fmt.Errorf("--bootstrap %d is out of range; a cluster has 1 to %d voters", c.Bootstrap, paxos.MaxVoters)
	case c.AutoReplace != 0 && c.AutoReplace < minAutoReplace:
		return fmt.Errorf("--auto-replace %v is too short; give %v or more, or 0 to replace no voter", c.AutoReplace, minAutoReplace)
	case c.MTU != 0 && (c.MTU < minMTU || c.MTU > maxMTU):
		return fmt.Errorf("--mtu %d is out of range; give the largest IP packet in bytes, from %d to %d, or 0 to have it found", c.MTU, minMTU, maxMTU)
	case c.Timeout < 0:
		return fmt.Errorf("--timeout %v is negative", c.Timeout)
	case c.ReadRetries != nil && *c.ReadRetries < 0:
		return fmt.Errorf("--read-retries %d is negative", *c.ReadRetries)
	}
	return cmp.Or(c.Polling.check(), c.Verbs.Check())
}

// advertisedClient is zero in the parts that are left to --listen.
func (c Config) advertisedClient() (host string, port uint16, err error) {
	if c.AdvertiseClient == "" {
		return "", 0, nil
	}
	addr, err := admin.HostPort(c.AdvertiseClient, 0)
	if err != nil {
		return "", 0, fmt.Errorf("%s is not an address; write HOST or HOST:PORT, such as a.example.com:6380", admin.QuoteAddress(c.AdvertiseClient))
	}
	return membership.SplitClientAddress(addr)
}
