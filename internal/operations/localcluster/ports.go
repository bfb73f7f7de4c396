package localcluster

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
)

// A replica gets a block of ports below the range from which kernels pick, so
// that no outgoing connection takes them while it is down. The parent holds
// the first, which keeps other local clusters off the block.
const (
	guardPort = iota
	clientPort
	httpPort
	gossipPort
	fabricPort
	blockSize

	firstBlock = 20000
	blocks     = 2400
)

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// Move gives a replica that is not running new free addresses.
func (r *Replica) Move() (err error) {
	for range 100 {
		base := firstBlock + blockSize*rand.IntN(blocks)
		var guard io.Closer
		if guard, err = reserve(base); err != nil {
			continue
		}
		r.guards = append(r.guards, guard)
		r.Addr, r.Gossip = loopback(base+clientPort), loopback(base+gossipPort)
		if r.cluster.options.HTTP {
			r.HTTP = loopback(base + httpPort)
		}
		return nil
	}
	return fmt.Errorf("finding free loopback ports: %w", err)
}

func reserve(base int) (io.Closer, error) {
	guard, err := net.Listen("tcp", loopback(base+guardPort))
	if err != nil {
		return nil, err
	}
	for port := base + clientPort; port <= base+fabricPort; port++ {
		if err := checkFree(loopback(port)); err != nil {
			_ = guard.Close()
			return nil, err
		}
	}
	return guard, nil
}

func checkFree(addr string) error {
	// A process forked meanwhile holds a copy of these sockets until its exec,
	// which is long over when a replica gets to bind them.
	stream, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	_ = stream.Close()
	packets, err := net.ListenPacket("udp", addr)
	if err != nil {
		return err
	}
	return packets.Close()
}
