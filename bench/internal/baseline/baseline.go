// Package baseline measures the least that one round trip to a quorum can cost: a
// bare exchange of datagrams with other processes, on this host or on others.
package baseline

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/rmwpaxos/rmwpaxos/bench/internal/load"
	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// A datagram starts with its number, and with whether the echo is to spin afterwards.
// Of a request in several datagrams, only the last has a number.
const (
	numberSize = 8
	spinAt     = numberSize
	headerSize = spinAt + 1
)

const (
	// patience is how long a blocking receive lasts, and when a request counts as lost.
	patience = 200 * time.Millisecond
	resends  = 50
)

// Mode is a way to wait for datagrams.
type Mode struct {
	Name                   string
	callerSpins, echoSpins bool
}

// Modes are tried in turn, since the fastest depends on the cores at hand. Spinning yields after a send, and between polls.
var (
	Spinning = Mode{"spinning", true, true}
	Modes    = []Mode{{"blocking", false, false}, Spinning, {"caller spinning", true, false}}
)

// endpoint sends to a fixed set of peers.
type endpoint interface {
	addr() fabric.Addr
	mtu(to fabric.Addr) int
	// connect says what each send is to send to each peer. The caller may change the datagrams' bytes afterwards.
	connect(peers []fabric.Addr, datagrams [][]byte) error
	send()
	// receive returns one datagram, or nil. Blocking, it waits up to patience.
	receive(block bool) []byte
	close() error
}

// Place is where on its host an endpoint opens.
type Place struct {
	IP   netip.Addr
	RDMA fabric.VerbsOptions
}

// Open opens a fabric there.
func (p Place) Open(verbs bool) (fabric.Fabric, error) {
	if verbs {
		p.RDMA.IP = p.IP
		return fabric.OpenVerbs(p.RDMA)
	}
	udp, err := fabric.ListenUDP(netip.AddrPortFrom(p.IP, 0))
	if err != nil {
		return nil, err
	}
	return udp, nil
}

// Host runs echoes.
type Host interface {
	StartEcho(Orders) (fabric.Addr, error)
}

// Plan describes an exchange.
type Plan struct {
	Own   Place
	Verbs bool
	// Hosts get an echo each, of which Needed must answer.
	Hosts                  []Host
	Needed                 int
	RequestSize, ReplySize int
}

// Exchange is the caller of some echoes, which last as long as their hosts let them.
type Exchange struct {
	endpoint endpoint
	needed   int
	request  [][]byte
	number   uint64
}

// Start starts the echoes.
func Start(p Plan) (*Exchange, error) {
	own, err := open(p.Own, p.Verbs)
	if err != nil {
		return nil, err
	}
	e := &Exchange{endpoint: own, needed: p.Needed}
	peers := make([]fabric.Addr, len(p.Hosts))
	mtu := p.RequestSize
	for i, host := range p.Hosts {
		if peers[i], err = host.StartEcho(Orders{Verbs: p.Verbs, Caller: own.addr(), ReplySize: p.ReplySize}); err != nil {
			return nil, errors.Join(fmt.Errorf("starting the baseline's echo: %w", err), e.Close())
		}
		mtu = min(mtu, own.mtu(peers[i]))
	}
	for left := p.RequestSize; len(e.request) == 0 || left > 0; left -= mtu {
		e.request = append(e.request, make([]byte, max(min(left, mtu), headerSize)))
	}
	if err := own.connect(peers, e.request); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

// Close frees the caller's end.
func (e *Exchange) Close() error { return e.endpoint.close() }

// Target makes one exchange of each operation. It serves one client at a time.
func (e *Exchange) Target(mode Mode) load.Target {
	return func(int, *load.Keyspace) (load.Client, error) { return e.caller(mode), nil }
}

// Wire is the median time, with both ends spinning, from the end of a send until the answers are in.
func (e *Exchange) Wire(length time.Duration) (time.Duration, error) {
	const mostExchanges = 1 << 16
	c := e.caller(Spinning)
	var waits []time.Duration
	for start := time.Now(); len(waits) == 0 || len(waits) < mostExchanges && time.Since(start) < length; {
		sent, err := c.exchange()
		if err != nil {
			return 0, err
		}
		waits = append(waits, time.Since(sent))
	}
	slices.Sort(waits)
	return waits[len(waits)/2], nil
}

type caller struct {
	*Exchange
	spins bool
}

func (e *Exchange) caller(mode Mode) caller {
	for _, datagram := range e.request {
		if datagram[spinAt] = 0; mode.echoSpins {
			datagram[spinAt] = 1
		}
	}
	return caller{e, mode.callerSpins}
}

func (caller) Close() error { return nil }

func (c caller) Do([]load.Op) error {
	_, err := c.exchange()
	return err
}

func (c caller) exchange() (sent time.Time, err error) {
	for range resends {
		// A new number for each try keeps an echo from counting twice.
		c.number++
		binary.LittleEndian.PutUint64(c.request[len(c.request)-1], c.number)
		c.endpoint.send()
		if sent = time.Now(); c.await(sent) {
			return sent, nil
		}
	}
	return sent, errors.New("the baseline's echoes do not answer; check that no firewall lies between the hosts")
}

func (c caller) await(sent time.Time) bool {
	if c.spins {
		fabric.Yield()
	}
	for missing := c.needed; missing > 0; {
		switch reply := c.endpoint.receive(!c.spins); {
		case len(reply) >= headerSize && binary.LittleEndian.Uint64(reply) == c.number:
			missing--
		case time.Since(sent) > patience:
			return false
		case reply != nil: // A slower echo's answer to an earlier request.
		case c.spins:
			fabric.Yield()
		}
	}
	return true
}
