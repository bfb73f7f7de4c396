package membership

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// maxHost leaves room in the gossip metadata.
const maxHost = 200

// Failover is what a replica says for the sake of Redis clients that choose among replicas.
// It is zero for one without a Redis port, and for a release that knows neither Sentinel nor Cluster.
type Failover struct {
	// Host and Port are the address to give to clients.
	Host string
	Port uint16
	// Cluster is --redis-cluster.
	Cluster bool
	// Away says that it has lost its quorum, or is stopping.
	Away bool
	// SentinelUsed says that it, or a replica that it has heard of, has been asked as a Sentinel.
	SentinelUsed bool
	// Since is when it last began to serve, in Unix nanoseconds.
	Since int64
}

// failoverHeader is followed by the host, in the fourth field of the metadata.
type failoverHeader struct {
	Cluster, Away, SentinelUsed bool
	Port                        uint16
	Since                       int64
}

func (f Failover) encode() []byte {
	// Values of a fixed size always encode.
	field, _ := binary.Append(nil, binary.LittleEndian, failoverHeader{f.Cluster, f.Away, f.SentinelUsed, f.Port, f.Since})
	return append(field, f.Host...)
}

// decodeFailover returns zero unless the field is one.
func decodeFailover(field []byte) Failover {
	var h failoverHeader
	size, err := binary.Decode(field, binary.LittleEndian, &h)
	if err != nil || checkHost(string(field[size:])) != nil {
		return Failover{}
	}
	return Failover{Host: string(field[size:]), Port: h.Port, Cluster: h.Cluster, Away: h.Away, SentinelUsed: h.SentinelUsed, Since: h.Since}
}

// SplitClientAddress takes HOST:PORT apart, and refuses a host that clients could not be sent to.
func SplitClientAddress(addr string) (host string, port uint16, err error) {
	host, portText, err := net.SplitHostPort(addr)
	if err != nil {
		return "", 0, err
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return "", 0, err
	}
	return host, uint16(number), checkHost(host)
}

// checkHost keeps out spaces and the like, at which clients split Sentinel's and Cluster's texts.
func checkHost(host string) error {
	const nameLetters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	ip, err := netip.ParseAddr(host)
	if err == nil && !ip.IsUnspecified() && ip.Zone() == "" || err != nil && host != "" && len(host) <= maxHost && strings.Trim(host, nameLetters) == "" {
		return nil
	}
	return fmt.Errorf("clients cannot be sent to %.64q; give this host's IP address, or a DNS name of up to %d ASCII characters", host, maxHost)
}
