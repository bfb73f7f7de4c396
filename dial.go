package rmwpaxos

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/process/dialer"
	"github.com/rmwpaxos/rmwpaxos/internal/process/replica"
)

// Fabric says what carries the messages between proposers and acceptors.
type Fabric string

// The fabrics. Verbs needs a build with the tag "verbs".
const (
	// FabricAuto uses verbs with each peer that answers on it, and UDP with the rest.
	FabricAuto Fabric = "auto"
	// FabricUDP never uses verbs.
	FabricUDP Fabric = "udp"
	// FabricVerbs never falls back to UDP.
	FabricVerbs Fabric = "verbs"
)

// RDMA picks the port for verbs. What is left out is found from the host's address.
type RDMA struct {
	// Device is a name such as "mlx5_0".
	Device string
	// Port counts from 1.
	Port     int
	GIDIndex *int
	// Partition is an InfiniBand partition key, such as 0x8001.
	Partition int
	// ServiceLevel (0 to 15) and TrafficClass (0 to 255) mark every datagram, for the switches to choose its queue.
	ServiceLevel, TrafficClass int
}

func (r RDMA) options() fabric.VerbsOptions {
	return fabric.VerbsOptions{
		Device: r.Device, Port: r.Port, GIDIndex: r.GIDIndex, Partition: r.Partition, ServiceLevel: r.ServiceLevel, TrafficClass: r.TrafficClass,
	}
}

// DialConfig describes a client. The zero value suits a cluster without key, password or TLS.
type DialConfig struct {
	// Password and TLS are for the replicas' client ports. The client also turns to the
	// IP addresses that it learns there; if certificates lack those, set TLS.ServerName.
	Password string
	TLS      *tls.Config
	// PasswordFile has the password in its first line, and takes the place of Password. It is read again
	// every 5 s, so it can be rotated. A client whose password is refused cannot follow changes of the members.
	PasswordFile string
	// KeyFile holds the cluster key. It is read again every 5 s, so it can be rotated.
	KeyFile string

	Fabric Fabric
	RDMA   RDMA
	// MTU is as in [Config].
	MTU int
	// Timeout bounds each request. The default is 1.5 s.
	Timeout time.Duration
	// ReadRetries is as in [Config].
	ReadRetries *int
	// Log gets the client's log, as in [Config]. The default is none.
	Log *slog.Logger
}

// Dial returns a client that is its own proposer: it reaches the acceptors over
// the fabric, so a write can take one round trip, and applies exactly once even
// if a replica dies. It holds the cluster key, and is trusted like a replica.
//
// addr is the client address of any replica, or several with commas between.
// The client learns the others there, and follows changes of the members.
// ctx bounds only the dialling.
func Dial(ctx context.Context, addr string, config DialConfig) (*DB, error) {
	c, err := config.forDialer(addr)
	if err != nil {
		return nil, fmt.Errorf("rmwpaxos: %w", err)
	}
	client, err := dialer.Dial(ctx, c)
	if err != nil {
		return nil, fmt.Errorf("rmwpaxos: %w", err)
	}
	return newDB(dialled{client}, client.Close), nil
}

func (c DialConfig) forDialer(addr string) (dialer.Config, error) {
	d := dialer.Config{KeyFile: c.KeyFile, PasswordFile: c.PasswordFile, Verbs: c.RDMA.options(), MTU: c.MTU, Timeout: c.Timeout, ReadRetries: c.ReadRetries, Log: c.Log}
	addrs, err := admin.HostPorts(admin.ClientPort, addr)
	if err == nil && len(addrs) == 0 {
		err = errors.New("there is no address to dial; give one such as 127.0.0.1:6380")
	}
	if c.Password != "" && c.PasswordFile != "" {
		err = errors.Join(err, errors.New("give Password or PasswordFile, not both"))
	}
	d.Endpoint = admin.Endpoint{Addrs: addrs, Password: c.Password, TLS: c.TLS}
	err = errors.Join(err,
		d.Fabric.UnmarshalText([]byte(cmp.Or(c.Fabric, FabricAuto))),
		replica.Config{Verbs: d.Verbs, MTU: c.MTU, Timeout: c.Timeout, ReadRetries: c.ReadRetries}.Check(),
	)
	return d, err
}
