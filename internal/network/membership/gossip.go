package membership

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/rmwpaxos/rmwpaxos/internal/network/narrowtcp"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const (
	// exchangeTimeout bounds a name lookup, and each phase of an exchange of state.
	exchangeTimeout = 2 * time.Second
	leaveTimeout    = 300 * time.Millisecond
)

// Gossip is one replica's part in memberlist.
type Gossip struct {
	log       *slog.Logger
	transport *memberlist.NetTransport
	keyring   *memberlist.Keyring
	list      *memberlist.Memberlist
	seeds     []string
	changed   chan struct{}
	ctx       context.Context
	stop      context.CancelFunc
	// created is closed once list is set. memberlist takes callers, and so tells of peers, before that.
	created chan struct{}
	post    post

	// memberlist calls its delegates under its own lock, and they take mu.
	// So nothing calls memberlist while it holds mu.
	mu       sync.Mutex
	node     string
	self     Peer
	meta     []byte
	runs     map[string]run
	problems map[string]time.Time
	untried  map[string]bool
	// busy has the targets being contacted; true asks for another round.
	busy map[string]bool
	// invited are the clusters that --join has led to. callers has a member of each other one that has called.
	invited []paxos.ClusterID
	callers map[paxos.ClusterID]run
	book    addressBook
}

// run is a Peer under its node name, with the time of the last news of it.
type run struct {
	Peer
	heard time.Time
}

// Listen binds the gossip port, for TCP and UDP. Nothing is said or answered until Start.
func Listen(bind netip.AddrPort, logger *slog.Logger) (*Gossip, error) {
	g := &Gossip{
		log: logger, changed: make(chan struct{}, 1), created: make(chan struct{}), node: rand.Text(),
		runs: map[string]run{}, problems: map[string]time.Time{}, untried: map[string]bool{}, busy: map[string]bool{},
		callers: map[paxos.ClusterID]run{}, book: newAddressBook(time.Now()),
	}
	var err error
	g.transport, err = memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{bind.Addr().String()}, BindPort: int(bind.Port()), Logger: log.New(quiet{logger}, "", 0),
	})
	if err != nil {
		return nil, err
	}
	g.ctx, g.stop = context.WithCancel(context.Background())
	return g, nil
}

// Port is the port that Listen bound.
func (g *Gossip) Port() uint16 { return uint16(g.transport.GetAutoBindPort()) }

// Start announces self at self.Gossip, and keeps trying the HOST:PORT addresses
// in join. The first of keys seals, and all open.
func (g *Gossip) Start(self Peer, join []string, keys [][]byte) error {
	meta, err := self.encode()
	if err != nil {
		return err
	}
	g.mu.Lock()
	g.self, g.meta, g.seeds = self, meta, join
	for _, seed := range join {
		g.untried[seed] = true
	}
	g.mu.Unlock()
	if len(keys) > 0 {
		if g.keyring, err = memberlist.NewKeyring(keys, keys[0]); err != nil {
			return err
		}
	}
	c := memberlist.DefaultLANConfig()
	// A name that is new at each start can come back on any address.
	c.Name = g.node
	c.Transport, c.Keyring, c.Label = narrowTransport{g.transport}, g.keyring, "rmwpaxos"
	c.UDPBufferSize = narrowtcp.Payload
	c.AdvertiseAddr, c.AdvertisePort = self.Gossip.Addr().String(), int(self.Gossip.Port())
	c.TCPTimeout, c.SuspicionMult, c.EnableCompression = exchangeTimeout, 3, false
	c.Logger = log.New(quiet{g.log}, "", 0)
	d := delegate{g}
	c.Delegate, c.Events, c.Alive, c.Merge = d, d, d, d
	if g.list, err = memberlist.Create(c); err != nil {
		return fmt.Errorf("starting gossip: %w", err)
	}
	close(g.created)
	go g.rejoin()
	return nil
}

// Changed receives after View may have changed.
func (g *Gossip) Changed() <-chan struct{} { return g.changed }

func (g *Gossip) signal() {
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

// View is what is known now.
func (g *Gossip) View() View {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.expireProblems()
	return View{
		Peers: g.peers(), Tried: len(g.untried) == 0, Uninvited: g.uninvitedMembers(),
		Problems: slices.Sorted(maps.Keys(g.problems)),
	}
}

func (g *Gossip) peers() []Peer {
	runs := make([]Peer, 0, len(g.runs))
	for _, r := range g.runs {
		runs = append(runs, r.Peer)
	}
	return elect(g.self, runs)
}

// Publish replaces what this replica says about itself. Calls must not overlap each other or Close.
func (g *Gossip) Publish(self Peer) error {
	meta, err := self.encode()
	if err != nil {
		return err
	}
	g.mu.Lock()
	same := slices.Equal(meta, g.meta)
	g.self, g.meta = self, meta
	for node, r := range g.runs {
		_ = g.refuseForeign(node, r.Peer) // It is noted as a problem.
	}
	g.mu.Unlock()
	if same {
		return nil
	}
	// This times out at once: telling each peer directly is far quicker than the next round of gossip.
	_ = g.list.UpdateNode(time.Nanosecond)
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, p := range g.peers() {
		if p.Alive {
			g.contact(p.Gossip.String())
		}
	}
	return nil
}

// SetKeys replaces the keys. It cannot turn encryption on or off.
func (g *Gossip) SetKeys(keys [][]byte) error {
	if g.keyring == nil || len(keys) == 0 {
		return errors.New("turning the cluster key on or off takes a restart")
	}
	var err error
	for _, key := range keys {
		err = errors.Join(err, g.keyring.AddKey(key))
	}
	err = errors.Join(err, g.keyring.UseKey(keys[0]))
	for _, old := range slices.Clone(g.keyring.GetKeys()) {
		if !slices.ContainsFunc(keys, func(key []byte) bool { return slices.Equal(key, old) }) {
			err = errors.Join(err, g.keyring.RemoveKey(old))
		}
	}
	return err
}

// Close tells the others that this run has ended, and frees the port.
func (g *Gossip) Close() error {
	if g.list == nil {
		g.stop()
		return g.closeUnstarted()
	}
	_ = g.list.Leave(time.Nanosecond) // As in Publish.
	live := filter(g.View().Peers, func(p Peer) bool { return p.Alive })
	g.stop()
	told := make(chan struct{}, len(live))
	for _, p := range live {
		go func() {
			_ = g.exchange(p.Gossip) // One that is not told finds out by its probes.
			told <- struct{}{}
		}()
	}
	ctx, cancel := context.WithTimeout(context.Background(), leaveTimeout)
	defer cancel()
	for range live {
		select {
		case <-told:
		case <-ctx.Done():
		}
	}
	return g.list.Shutdown()
}

// closeUnstarted drains the transport, which does not stop while it has something to deliver.
func (g *Gossip) closeUnstarted() error {
	closed := make(chan error, 1)
	go func() { closed <- g.transport.Shutdown() }()
	for {
		select {
		case <-g.transport.PacketCh():
		case conn := <-g.transport.StreamCh():
			_ = conn.Close()
		case err := <-closed:
			return err
		}
	}
}

// quiet turns memberlist's lines into debug records. What matters in them is reported as a problem.
type quiet struct{ log *slog.Logger }

func (q quiet) Write(line []byte) (int, error) {
	q.log.Debug("memberlist", "line", strings.TrimSpace(string(line)))
	return len(line), nil
}
