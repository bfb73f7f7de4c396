package replica

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

const (
	// spareDescriptors are kept from clients, for gossip, HTTP and files.
	spareDescriptors = 128
	acceptPause      = 100 * time.Millisecond
)

func (c Config) maxConnections() int {
	return cmp.Or(max(c.MaxConnections, 0), resp.DefaultMaxConnections)
}

// roomForClients is how many connections the limit on open files allows.
func roomForClients() int {
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return math.MaxInt32
	}
	limit := int(min(files.Cur, math.MaxInt32))
	return max(1, limit-min(spareDescriptors, limit/2))
}

// acceptFailures counts the errors of the listeners.
type acceptFailures struct {
	count  atomic.Uint64
	latest atomic.Pointer[error]
}

// patientListener outlasts a shortage of descriptors or memory, which would end an HTTP server.
type patientListener struct {
	net.Listener
	failures *acceptFailures
}

func (l patientListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err == nil || errors.Is(err, net.ErrClosed) {
			return conn, err
		}
		l.failures.latest.Store(&err)
		l.failures.count.Add(1)
		time.Sleep(acceptPause)
	}
}

func (r *Replica) connectionsCheck() func() finding {
	var before uint64
	return func() finding {
		failures := r.acceptFailures.count.Load()
		failing, wanted := failures > before, r.config.maxConnections()
		switch before = failures; {
		case failing:
			return grave(fmt.Sprintf("this replica cannot accept connections (%v); raise its limit on open files, or free memory", *r.acceptFailures.latest.Load()))
		case r.redis == nil:
		case min(r.connectionLimit, roomForClients()) < wanted:
			return remark(fmt.Sprintf("the limit on open files leaves room for %d clients, not for %d; raise it to %d (LimitNOFILE, ulimit -n) and restart, or lower --max-connections",
				min(r.connectionLimit, roomForClients()), wanted, wanted+spareDescriptors))
		case 100*r.redis.Connections() >= fullPercent*wanted:
			return remark(fmt.Sprintf("at least %d%% of the %d connections are in use; close idle clients, or raise --max-connections", fullPercent, wanted))
		}
		return finding{}
	}
}
