package membership

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	// maxRuns bounds the runs remembered. Those dead the longest go first.
	maxRuns     = 256
	maxProblems = 16
	// problemLife is how long a problem is reported after it was last seen.
	problemLife = 15 * time.Second
)

// delegate receives memberlist's calls.
type delegate struct{ *Gossip }

func (d delegate) NodeMeta(int) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.meta
}

func (delegate) GetBroadcasts(int, int) [][]byte { return nil }

// NotifyAlive keeps the nodes of other clusters out, whoever tells of them.
func (d delegate) NotifyAlive(node *memberlist.Node) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if node.Name == d.node {
		return nil
	}
	p, err := peerOf(node)
	if err != nil {
		return d.problem(fmt.Sprintf("ignoring %s: %v", node.Address(), err))
	}
	return errors.Join(d.refuseForeign(node.Name, p), d.refuseEmpty(p))
}

// NotifyMerge refuses all that another cluster knows, so that its empty replicas do not hear of this one.
func (d delegate) NotifyMerge(nodes []*memberlist.Node) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	var refusal error
	ours := false
	for _, node := range nodes {
		if p, err := peerOf(node); err == nil && node.State == memberlist.StateAlive {
			ours = ours || p.Cluster != 0 && p.Cluster == d.self.Cluster
			refusal = errors.Join(refusal, d.refuseForeign(node.Name, p))
		}
	}
	switch {
	case ours:
		return nil
	case refusal != nil && d.self.Cluster != 0:
		return errForeign
	}
	return refusal
}

// errForeign leaves out the peers' names, because reach searches the text of an error for its cause.
var errForeign = errors.New("another cluster")

func (d delegate) NotifyJoin(node *memberlist.Node)   { d.record(node, true) }
func (d delegate) NotifyUpdate(node *memberlist.Node) { d.record(node, true) }
func (d delegate) NotifyLeave(node *memberlist.Node)  { d.record(node, false) }

func (g *Gossip) record(node *memberlist.Node, alive bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	before, known := g.runs[node.Name]
	p, err := peerOf(node)
	if err != nil || node.Name == g.node || !alive && !known || g.refuseForeign(node.Name, p) != nil {
		return
	}
	p.Alive = alive
	g.runs[node.Name] = run{p, time.Now()}
	// News of a run that a restart has superseded is not worth a line.
	peers := g.peers()
	current := slices.IndexFunc(peers, func(q Peer) bool { return q.Member == p.Member && q.Started == p.Started })
	switch {
	case current < 0 || peers[current].Alive == before.Alive:
	case peers[current].Alive:
		g.log.Info("peer found", "name", p.Name, "gossip", p.Gossip)
	default:
		g.log.Info("peer gone", "name", p.Name, "gossip", p.Gossip)
	}
	if alive && !before.Alive {
		// It may have been heard of through another, and not know this replica yet.
		g.contact(p.Gossip.String())
	}
	if len(g.runs) > maxRuns {
		g.forgetOldest()
	}
	g.signal()
}

func (g *Gossip) forgetOldest() {
	var oldest string
	for node, r := range g.runs {
		if !r.Alive && (oldest == "" || r.heard.Before(g.runs[oldest].heard)) {
			oldest = node
		}
	}
	delete(g.runs, oldest)
}

func peerOf(node *memberlist.Node) (Peer, error) {
	p, err := decode(node.Meta)
	ip, _ := netip.AddrFromSlice(node.Addr)
	p.Gossip = netip.AddrPortFrom(ip.Unmap(), node.Port)
	return p, err
}

// refuseForeign also forgets a node that was let in while it, or this replica, was still empty.
func (g *Gossip) refuseForeign(node string, p Peer) (refusal error) {
	switch {
	case g.self.Cluster == 0:
		refusal = g.refuseUninvited(p)
	case p.Cluster != 0 && p.Cluster != g.self.Cluster:
		refusal = g.problem(fmt.Sprintf("cluster mismatch: ignoring %s, which belongs to cluster %s, while this replica belongs to %s; check --join and --data on both",
			describe(p), p.Cluster, g.self.Cluster))
	}
	if _, known := g.runs[node]; known && refusal != nil {
		delete(g.runs, node)
		g.signal()
	}
	return refusal
}

// problem logs text when it is new, keeps it for View, and returns it as an error.
func (g *Gossip) problem(text string) error {
	g.expireProblems()
	_, known := g.problems[text]
	if known || len(g.problems) < maxProblems {
		g.problems[text] = time.Now()
		if !known {
			g.log.Warn("gossip refused", "problem", text)
		}
	}
	return errors.New(text)
}

func (g *Gossip) expireProblems() {
	maps.DeleteFunc(g.problems, func(_ string, seen time.Time) bool { return time.Since(seen) > problemLife })
}
