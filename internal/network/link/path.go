package link

import "time"

// Sizes of IP packets. A datagram is ipHeaders smaller.
const (
	// minPacket is what every path is taken to carry.
	minPacket = 576
	// startPacket is the least that IPv6 allows. It serves until a peer has answered a probe.
	startPacket = 1280
	maxPacket   = 1<<16 - 1
	ipHeaders   = 40 + 8

	safeSize = minPacket - ipHeaders
)

// commonPackets are tried besides the interface's MTU: jumbo frames and Ethernet, bare and under tunnels.
var commonPackets = [...]int{9000, 8800, 4000, 1500, 1450, 1400, startPacket, 1024}

const (
	// pathMisses is how many rounds must lose the large probe, and not the small
	// one, before the size steps down. A peer that is dead or slow loses both.
	pathMisses = 3
	// The pause between searches for a larger size doubles from the first to the last.
	firstSearchPause = 100 * time.Millisecond
	lastSearchPause  = 10 * time.Second
)

// path finds the largest datagram that gets to one UDP address. It trusts only
// answers to probes, since the paths that need it are those that send no ICMP.
//
// While large datagrams are sent, each round probes their size, and ends with a small probe. If only
// that one is answered, the size falls to the largest that arrives. Searches then try to raise it again.
type path struct {
	to         Origin
	knowsLoops bool
	// size is in use, and ceiling is what the interface and Config.MTU allow.
	size, ceiling int

	// unchecked is the largest datagram that was sent since the last check began.
	unchecked int
	usedAt    time.Duration
	// rounds is how many more rounds to probe without a new reason.
	rounds int
	check  check

	searchAt, searchPause time.Duration
	// answered is the latest round whose small probe was answered, and searched the latest that searched.
	answered, searched uint32
	// vainSearches counts the answered searches since the ceiling was last reached.
	vainSearches int
}

// check asks whether datagrams of one size still arrive.
type check struct {
	// size is zero once that is settled.
	size int
	// since is its first round. Older answers say nothing of the path as it is now.
	since  uint32
	misses int
	// largest is the largest probe that has arrived instead.
	largest int
}

// startSize is the size for an address of which nothing is known.
func startSize(to Origin, ceiling int) int {
	if to.addr.IsLoopback() {
		return ceiling
	}
	return min(ceiling, startPacket-ipHeaders)
}

// narrowed reports whether the path has been seen to drop datagrams that the interface allows.
func (p *path) narrowed() bool { return p.size < p.ceiling && p.vainSearches >= pathMisses }

// noteSent has a datagram's size checked. So a path that carries only heartbeats costs nothing between searches.
func (p *path) noteSent(now time.Duration, size int) {
	p.unchecked, p.usedAt, p.rounds = max(p.unchecked, size), now, pathMisses
}

// probe calls send with the size of each large probe that is due, and after them with 0 for the small one.
func (p *path) probe(now time.Duration, round uint32, send func(size int)) {
	search := now >= p.searchAt
	if search {
		p.searchPause = min(max(2*p.searchPause, firstSearchPause), lastSearchPause)
		p.searchAt, p.searched, p.unchecked = now+p.searchPause, round, p.size
	} else if p.rounds == 0 {
		return
	}
	p.rounds = max(p.rounds-1, 0)
	c := &p.check
	if size := min(p.unchecked, p.size); c.size == 0 && size > safeSize {
		*c, p.unchecked = check{size: size, since: round}, 0
	}
	if c.size > 0 {
		send(c.size)
	}
	search = search && p.size < p.ceiling
	if search {
		send(p.ceiling)
	}
	for _, packet := range commonPackets {
		if size := packet - ipHeaders; search && p.size < size && size < p.ceiling || c.misses > 0 && size < c.size {
			send(size)
		}
	}
	if c.size > 0 || search {
		send(0)
	}
}

// largeArrived takes the answer to a large probe.
func (p *path) largeArrived(size int) {
	p.size = max(p.size, min(size, p.ceiling))
	if p.size == p.ceiling {
		p.vainSearches = 0
	}
	if c := &p.check; size >= c.size {
		*c = check{since: c.since}
	} else {
		c.largest = max(c.largest, size)
	}
}

// smallArrived takes the answer to the small probe that ends each round.
func (p *path) smallArrived(round uint32) {
	if round <= p.answered {
		return
	}
	if p.answered == 0 {
		// The searches so far had nobody to answer them.
		p.searchSoon()
	}
	if p.answered < p.searched && round >= p.searched && p.size < p.ceiling {
		p.vainSearches++
	}
	p.answered = round
	c := &p.check
	if c.size == 0 {
		return
	}
	if c.misses++; c.misses < pathMisses {
		p.rounds = pathMisses
		return
	}
	p.size, p.vainSearches = max(c.largest, safeSize), pathMisses
	*c = check{since: c.since}
	// If it was ordinary loss, the next search undoes this.
	p.searchSoon()
}

func (p *path) searchSoon() { p.searchAt, p.searchPause = 0, 0 }
