package membership

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	firstPause, longestPause = 25 * time.Millisecond, time.Second
	// Names, and addresses silent for longGone, are tried only every few rounds once there is company.
	slowRounds = 5
	longGone   = 10 * time.Minute
)

// rejoin heals what memberlist does not: long partitions, and restarts of a replica whose --join reaches nobody.
func (g *Gossip) rejoin() {
	for round, pause := 0, firstPause; ; round, pause = round+1, min(2*pause, longestPause) {
		g.contactMissing(round%slowRounds == 0)
		select {
		case <-time.After(pause):
		case <-g.ctx.Done():
			return
		}
	}
}

func (g *Gossip) contactMissing(all bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	live := filter(g.peers(), func(p Peer) bool { return p.Alive })
	all = all || len(live) == 0 || g.self.Cluster == 0

	targets := map[string]bool{}
	for _, seed := range g.seeds {
		if _, err := netip.ParseAddrPort(seed); all || err == nil {
			targets[seed] = true
		}
	}
	for _, r := range g.runs {
		if all || time.Since(r.heard) < longGone {
			targets[r.Gossip.String()] = true
		}
	}
	for _, s := range g.book.sightings {
		if all || time.Since(s.seen) < longGone {
			targets[s.at.String()] = true
		}
	}
	for _, p := range live {
		delete(targets, p.Gossip.String())
	}
	// A peer that seems alive may have been killed and started again, knowing nobody.
	if len(live) > 0 {
		targets[live[rand.IntN(len(live))].Gossip.String()] = true
	}
	for _, seed := range g.seeds {
		// Only their answers can lead an empty replica to a cluster.
		if g.untried[seed] || g.self.Cluster == 0 {
			targets[seed] = true
		}
	}
	for target := range targets {
		if _, busy := g.busy[target]; !busy {
			g.contact(target)
		}
	}
}

// contact exchanges state with a HOST:PORT in the background, so that a silent
// one holds up no other. The caller holds mu.
func (g *Gossip) contact(target string) {
	if _, busy := g.busy[target]; busy {
		g.busy[target] = true
		return
	}
	g.busy[target] = false
	own, isSeed := g.self.Gossip, slices.Contains(g.seeds, target)
	go func() {
		select {
		case <-g.created:
		case <-g.ctx.Done():
			return
		}
		g.reach(target, own, isSeed)
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.untried[target] {
			delete(g.untried, target)
			g.signal()
		}
		again := g.busy[target]
		delete(g.busy, target)
		if again && g.ctx.Err() == nil {
			g.contact(target)
		}
	}()
}

func (g *Gossip) reach(target string, own netip.AddrPort, isSeed bool) {
	report := func(text string) {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.ctx.Err() == nil {
			_ = g.problem(text)
		}
	}
	addrs, err := resolve(g.ctx, target)
	if err != nil {
		report(fmt.Sprintf("--join %s does not resolve to an address; still trying", target))
		g.log.Debug("lookup failed", "target", target, "error", err)
	}
	var exchanges sync.WaitGroup
	for _, addr := range addrs {
		if addr == own {
			continue
		}
		exchanges.Go(func() {
			err := g.exchange(addr)
			if err != nil && isSeed && g.invite(err) {
				err = g.exchange(addr)
			}
			// memberlist flattens its errors to text.
			if err != nil && strings.Contains(strings.ToLower(err.Error()), "crypt") {
				report(fmt.Sprintf("key mismatch: %s has another cluster key, or only one side has a key; give all replicas the same --key-file", addr))
			}
		})
	}
	exchanges.Wait()
}

func (g *Gossip) exchange(addr netip.AddrPort) error {
	_, err := g.list.Join([]string{addr.String()})
	return err
}

// resolve looks a name up afresh, because its addresses change as members move.
func resolve(ctx context.Context, target string) ([]netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(target)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	var addrs []netip.AddrPort
	for _, ip := range ips {
		addrs = append(addrs, netip.AddrPortFrom(ip.Unmap(), uint16(port)))
	}
	return addrs, err
}
