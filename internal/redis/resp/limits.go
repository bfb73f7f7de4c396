package resp

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/register"
)

// DefaultMaxConnections is how many clients a server takes unless told otherwise.
const DefaultMaxConnections = 4096

// docs/redis.md states these limits.
const (
	maxRequest = 2 << 20
	maxArgs    = 1 << 16
	maxInline  = 64 << 10
	// Before AUTH a request needs to hold no more than a password.
	maxStrangerRequest = 16 << 10
	maxStrangerArgs    = 10

	// maxWindow is how many commands of a connection go to the engine at once.
	maxWindow = 512
	// maxWindowMemory is how much memory they may take before the rest wait their turn.
	maxWindowMemory = 4 << 20
	// maxWindowScripts keeps one pipeline from holding the replica's loop for long.
	maxWindowScripts = 32
	// maxSlowJobs bounds the scripts and transactions that run off the loop, with up to 16 MiB each.
	maxSlowJobs = 2
	// slowStartLimit is how long such a job may wait or try again, and slowRunLimit bounds one try.
	slowStartLimit = time.Second
	slowRunLimit   = 600 * time.Millisecond
	// maxBacklog is how much input is taken in from a client that is not reading yet.
	maxBacklog = 16 << 20

	// sharedMemory bounds the buffers of all connections, beyond the ownMemory of each.
	sharedMemory = 64 << 20
	ownMemory    = 12 << 10
	// keptMemory is the most that a connection holds on to between requests.
	keptMemory = 512 << 10

	tick = 100 * time.Millisecond
	// stallLimit is the time for a client to authenticate, to finish a request, or to take a reply.
	stallLimit = 30 * time.Second
	// pressedStallLimit takes its place while others are refused the memory that the client holds.
	pressedStallLimit = time.Second
)

var errOverloaded = fmt.Errorf("%w: overloaded; the %d MiB for clients' requests and replies are in use",
	register.ErrUnavailable, sharedMemory>>20)

// urgency says how far into the shared memory a buffer may reach.
type urgency int64

const (
	// convenient buffers only make things faster, so they leave room for the needed ones.
	convenient urgency = sharedMemory / 4 * 3
	needed     urgency = sharedMemory
)

// pool is the memory that connections share.
type pool struct {
	used atomic.Int64
	// pressed is set when a needed buffer was refused.
	pressed atomic.Bool
}

// account is one connection's use of memory.
type account struct {
	pool *pool
	mu   sync.Mutex
	held atomic.Int64
}

func shared(held int64) int64 { return max(held-ownMemory, 0) }

// resize changes a buffer's charge to size, and reports whether there was room. Shrinking always succeeds.
func (a *account) resize(charge *int, size int, u urgency) bool {
	if size == *charge {
		return true
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	before := a.held.Load()
	after := before + int64(size-*charge)
	more := shared(after) - shared(before)
	// Most changes stay within the connection's own memory, and leave the pool's cache line alone.
	if more != 0 && a.pool.used.Add(more) > int64(u) && more > 0 {
		a.pool.used.Add(-more)
		if u == needed {
			a.pool.pressed.Store(true)
		}
		return false
	}
	a.held.Store(after)
	*charge = size
	return true
}

func (a *account) release(charge *int) { a.resize(charge, 0, needed) }

// hoarding reports whether an idle connection should free its buffers. So idle ones never hold over half the pool.
func (a *account) hoarding() bool {
	held := a.held.Load()
	return held > keptMemory || held > ownMemory && a.pool.used.Load() > sharedMemory/2
}

func (a *account) close() { a.pool.used.Add(-shared(a.held.Swap(0))) }
