package link

import (
	"fmt"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// rejectionLogSpacing is the least time between two log lines for one cause.
const rejectionLogSpacing = 10 * time.Second

// Stats counts what a Link has done since it was made.
type Stats struct {
	UDP      Traffic  `json:"udp"`
	Verbs    Traffic  `json:"verbs"`
	Rejected Rejected `json:"rejected"`
	// Unsent counts messages that had no way to their member, were too large or met a full queue.
	Unsent uint64 `json:"unsent"`
	// Abandoned counts messages whose fragments did not all arrive in time.
	Abandoned uint64 `json:"abandoned"`
	// ReceiveBuffer is the bytes that the kernel holds of arriving UDP datagrams, and
	// Overflowed counts those that did not fit. Both are zero except on Linux.
	ReceiveBuffer int    `json:"receive_buffer"`
	Overflowed    uint64 `json:"overflowed"`
}

// Traffic counts the datagrams of one fabric, probes and rejected ones included.
type Traffic struct {
	DatagramsSent     uint64 `json:"datagrams_sent"`
	DatagramsReceived uint64 `json:"datagrams_received"`
	// DatagramsRefused counts those that the fabric would not send.
	DatagramsRefused uint64 `json:"datagrams_refused"`
	BytesSent        uint64 `json:"bytes_sent"`
	BytesReceived    uint64 `json:"bytes_received"`
}

// Rejected counts received datagrams that were dropped, by cause.
type Rejected struct {
	Malformed     uint64 `json:"malformed"`
	Damaged       uint64 `json:"damaged"`
	NewerVersion  uint64 `json:"newer_version"`
	WrongKey      uint64 `json:"wrong_key"`
	WrongCluster  uint64 `json:"wrong_cluster"`
	WrongReceiver uint64 `json:"wrong_receiver"`
}

// cause is why a datagram was rejected.
type cause uint8

const (
	accepted cause = iota
	malformed
	damaged
	newerVersion
	wrongKey
	wrongCluster
	wrongReceiver
	causes
)

// Stats returns the counters.
func (l *Link) Stats() Stats {
	s := Stats{
		UDP:   l.udp.traffic,
		Verbs: l.verbs.traffic,
		Rejected: Rejected{
			Malformed:     l.rejected[malformed],
			Damaged:       l.rejected[damaged],
			NewerVersion:  l.rejected[newerVersion],
			WrongKey:      l.rejected[wrongKey],
			WrongCluster:  l.rejected[wrongCluster],
			WrongReceiver: l.rejected[wrongReceiver],
		},
		Unsent:    l.unsent,
		Abandoned: l.partials.abandoned,
	}
	if socket, ok := l.udp.fabric.(interface{ ReceiveBuffer() (int, uint64) }); ok {
		s.ReceiveBuffer, s.Overflowed = socket.ReceiveBuffer()
	}
	return s
}

func (l *Link) reject(now time.Duration, why cause, d *fabric.Datagram) {
	l.rejected[why]++
	// Peers that are a moment ahead in founding the cluster are no news.
	if now < l.quietTill[why] || why == wrongCluster && l.cluster == 0 {
		return
	}
	l.quietTill[why] = now + rejectionLogSpacing
	l.log.Warn("rejected a datagram", "cause", l.explain(why, d.Data), "from", d.Addr, "total", l.rejected[why])
}

func (l *Link) explain(why cause, datagram []byte) string {
	switch why {
	case damaged:
		return "it was damaged or forged on the way"
	case newerVersion:
		return fmt.Sprintf("it has wire version %d, and this release speaks version %d; upgrade this member", datagram[versionAt], WireVersion)
	case wrongKey:
		switch {
		case !l.keys.sealed():
			return "its sender uses a cluster key, and this member has none; give all members the same --key-file"
		case datagram[flagsAt] != flagSealed:
			return "its sender has no cluster key; give all members the same --key-file"
		}
		return "its sender uses a cluster key that this member lacks; give all members the same --key-file"
	case wrongCluster:
		return fmt.Sprintf("it is from cluster %s, and this is cluster %s; check the sender's addresses", paxos.ClusterID(order.Uint64(datagram[clusterAt:])), l.cluster)
	case wrongReceiver:
		return fmt.Sprintf("it is for member %s, and this is member %s; that member may have had this address before",
			paxos.MemberID(order.Uint64(datagram[receiverAt:])), l.self)
	}
	return "it is malformed; another program may be sending to this port"
}
