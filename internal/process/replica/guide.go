package replica

import (
	"cmp"
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/membership"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/directory"
)

const (
	guideInterval = 100 * time.Millisecond
	// freshTime is how old a look may be when a client asks.
	freshTime = 2 * time.Millisecond
	// clientSilence is how long a peer may go unheard, three heartbeats, and still be given to clients.
	clientSilence = 700 * time.Millisecond
	// After a pause between two looks, the others may have given this replica up, and its own
	// heartbeats are old. So it draws no conclusion for settleTime.
	longPause  = 600 * time.Millisecond
	settleTime = 150 * time.Millisecond
	// probation is how long a peer that was silent is the last choice for master. By then gossip has told of its new start.
	probation = time.Second
	// farewellTime is how long a stopping replica goes on answering, while its clients and its peers learn of it.
	farewellTime = 200 * time.Millisecond
	// askTime bounds the wait for the other replicas' scripts.
	askTime = time.Second
)

// guide keeps the directory that the Redis port gives to Sentinel and Cluster clients.
type guide struct {
	// told is what gossip says of this replica, and others are the peers that can take clients.
	told   atomic.Pointer[membership.Failover]
	others atomic.Pointer[[]membership.Peer]
	wake   chan struct{}

	mu              sync.Mutex
	lifelines       membership.Lifelines
	standing        directory.Standing
	stopping        bool
	looked, settled time.Time
	// silentAt has the peers that have been heard, with the last time that each was not.
	silentAt map[paxos.MemberID]time.Time
}

// gossiped is zero for a replica without a Redis port.
func (g *guide) gossiped() (told membership.Failover) {
	if stored := g.told.Load(); stored != nil {
		told = *stored
	}
	return told
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// prepareGuide comes after the ports are bound, and before gossip starts.
func (r *Replica) prepareGuide() {
	if r.clients == nil {
		return
	}
	g, own := &r.guide, r.clientAddr()
	host, port, _ := r.config.advertisedClient() // Check has passed it.
	g.told.Store(&membership.Failover{
		Host: cmp.Or(host, own.Addr().WithZone("").String()), Port: cmp.Or(port, own.Port()), Cluster: r.config.RedisCluster, Since: r.started.UnixNano(),
	})
	g.others.Store(new([]membership.Peer))
	g.wake = make(chan struct{}, 1)
	g.lifelines.Changed = func() { nudge(g.wake) }
}

func (r *Replica) guideClients() {
	ticker := time.NewTicker(guideInterval)
	defer ticker.Stop()
	for {
		r.survey(0)
		select {
		case <-ticker.C:
		case <-r.guide.wake:
		case <-r.life.Done():
			return
		}
	}
}

// survey brings the directory up to date, unless it is younger than maxAge.
func (r *Replica) survey(maxAge time.Duration) {
	g := &r.guide
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.looked) < maxAge {
		return
	}
	state, _ := r.look()
	now, told := time.Now(), *g.told.Load()
	if g.standing == directory.Serving && now.Sub(g.looked) > longPause {
		g.settled, told.Since = now.Add(settleTime), now.UnixNano()
	}
	g.looked = now
	peers := slices.DeleteFunc(r.gossip.View().Peers, func(p membership.Peer) bool {
		_, votes := state.Config.Member(p.Member)
		return p.Failover.Host == "" || p.Cluster != state.Cluster || !votes && !p.Alive
	})
	g.lifelines.Keep(r.life, peers)
	told.SentinelUsed = told.SentinelUsed || r.redis.AskedAsSentinel() ||
		slices.ContainsFunc(peers, func(p membership.Peer) bool { return p.Failover.SentinelUsed })

	if standing, sure := g.judge(state); sure && (g.stopping || now.After(g.settled)) {
		if standing == directory.Serving && g.standing == directory.CutOff {
			told.Since = now.UnixNano()
		}
		g.standing = standing
		facts := directory.Facts{
			Self: memberOf(state.Member, r.name, told, state.Standing == core.Voter), Standing: standing,
			Others: g.chooseOthers(state, peers), Epoch: state.Config.Epoch, SentinelUsed: told.SentinelUsed,
		}
		for _, voter := range state.Config.Members() {
			facts.Seats = append(facts.Seats, voter.Name)
		}
		r.redis.Direct(facts.View())
	}
	if told.Away = g.stopping || g.standing == directory.CutOff; told != *g.told.Swap(&told) {
		nudge(r.changed)
	}
}

func memberOf(id paxos.MemberID, name string, f membership.Failover, voting bool) directory.Member {
	return directory.Member{Node: directory.Node{ID: id, Host: f.Host, Port: int(f.Port)}, Name: name, Voting: voting, Cluster: f.Cluster, Since: f.Since}
}

// lately finds a peer that has answered within clientSilence.
func lately(state core.Status, id paxos.MemberID) (peer core.Peer, heard bool) {
	for _, p := range state.Peers {
		if p.Member == id && p.Up && p.Silence < clientSilence {
			return p, true
		}
	}
	return peer, false
}

// judge is not sure while a quorum is falling silent. A replica that is being cut off would take the others for dead, and name itself.
func (g *guide) judge(state core.Status) (_ directory.Standing, sure bool) {
	switch {
	case !state.Quorum && g.standing == directory.Starting:
		return directory.Starting, true
	case !state.Quorum:
		return directory.CutOff, true
	}
	roll := state.Config.Roll()
	var voting paxos.Mask
	for position, id := range roll.IDs {
		if p, _ := lately(state, id); p.Voting || id == state.Member && state.Standing == core.Voter {
			voting |= 1 << position
		}
	}
	if g.stopping {
		return directory.Stopping, roll.IsQuorum(voting)
	}
	return directory.Serving, roll.IsQuorum(voting)
}

// chooseOthers returns the peers that can take clients. A replica that is cut off takes every voter that may be running for one.
func (g *guide) chooseOthers(state core.Status, peers []membership.Peer) (members []directory.Member) {
	var reachable []membership.Peer
	cutOff, silentAt := g.standing == directory.CutOff, map[paxos.MemberID]time.Time{}
	for _, p := range peers {
		beat, heard := lately(state, p.Member)
		switch at, known := g.silentAt[p.Member]; {
		case cutOff: // The silence says nothing against the peer.
		case heard:
			silentAt[p.Member] = at
		case known:
			silentAt[p.Member] = g.looked
		}
		_, votes := state.Config.Member(p.Member)
		guessed := cutOff && votes
		if g.lifelines.Ended(p) || !heard && !guessed {
			continue
		}
		if heard {
			reachable = append(reachable, p)
		}
		m := memberOf(p.Member, p.Name, p.Failover, votes && beat.Voting || guessed)
		if g.looked.Sub(silentAt[p.Member]) < probation {
			m.Since = math.MaxInt64
		}
		if !p.Failover.Away {
			members = append(members, m)
		}
	}
	g.silentAt = silentAt
	g.others.Store(&reachable)
	return members
}

// bidFarewell sends Sentinel and Cluster clients elsewhere before the port closes. It comes after follow has ended.
func (r *Replica) bidFarewell() {
	g := &r.guide
	if told := g.told.Load(); !told.Cluster && !told.SentinelUsed || len(*g.others.Load()) == 0 {
		return
	}
	g.mu.Lock()
	g.stopping = true
	g.mu.Unlock()
	r.survey(0)
	_ = r.gossip.Publish(r.self(r.loop.Identity())) // The same fields have been published before.
	time.Sleep(farewellTime)
}

// askOthers puts a question about scripts to the other replicas' Redis ports.
func (r *Replica) askOthers(ctx context.Context, question []byte) []byte {
	r.survey(freshTime)
	ctx, cancel := context.WithTimeout(ctx, askTime)
	defer cancel()
	return r.gossip.Ask(ctx, *r.guide.others.Load(), question)
}
