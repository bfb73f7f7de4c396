package sim

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// maxAmbushes keeps ambushes, whose rivals can be ambushed in turn, from feeding themselves for ever.
const maxAmbushes = 16

// maxStorm is the time beyond which no ambush prolongs a storm.
const maxStorm = 6 * time.Second

// considerAmbush may leave a proposer in doubt about the request that it is sending.
//
// Uniform faults rarely do what exactly-once has to survive. So the request
// reaches only some acceptors and no reply gets back, while rivals work on the
// key and acceptors restart. Then the proposer hears from some before the others.
func (w *world) considerAmbush(victim *host, m *paxos.Request) {
	share := w.profile.ambush
	if m.Kind != paxos.Vote {
		share /= 8
	}
	if !w.storming || w.counts[ambushes] >= maxAmbushes || !w.chance(share) {
		return
	}
	w.count(ambushes)
	d := w.between(8*w.profile.latency, oneOf(w.dice, 20*ms, 100*ms, 600*ms))
	if paxos.IsConfigKey(m.Key) && w.chance(0.3) {
		// An operator's command tries again after the request has timed out.
		d = w.between(time.Second, 4*time.Second)
		w.stormEnds = max(w.stormEnds, min(w.now+d, maxStorm))
	}
	w.logf("%v is ambushed until %s", victim, stamp(w.now+d))
	reach := oneOf(w.dice, 0.2, 0.5, 0.5, 0.9)
	for _, h := range w.replicas {
		back := d + sometimes(w.dice, 0.4, w.upTo(d), 30*ms)
		if !w.chance(reach) {
			w.network.block(victim, h, oneOf(w.dice, w.upTo(d), back, back), w.chance(0.3))
		}
		w.network.block(h, victim, back, w.chance(0.2))
	}
	if k := w.workload.find(m.Key); k != nil {
		for range w.IntN(3) {
			w.duringStorm(w.upTo(d/2), func() { w.sendRival(victim, k, d) })
		}
	}
	if w.chance(w.profile.ambushCrash) {
		w.restartSome(victim, d)
	}
}

func (w *world) sendRival(victim *host, k *key, d time.Duration) {
	rival := oneOf(w.dice, w.hosts...)
	if rival == victim {
		rival = oneOf(w.dice, w.hosts...)
	}
	// A rival that misses one acceptor sees another past than the victim will.
	if w.chance(0.4) {
		w.network.block(rival, oneOf(w.dice, w.replicas...), w.upTo(d), false)
	}
	w.workload.session(rival, k, 1+w.IntN(3))
}

func (w *world) restartSome(victim *host, d time.Duration) {
	share := oneOf(w.dice, 0.3, 0.6, 1)
	for _, h := range w.replicas {
		if h != victim && w.chance(share) {
			w.duringStorm(w.upTo(d), func() {
				w.count(restartsInDoubt)
				h.crash(oneOf(w.dice, killed, powerLost), w.upTo(w.profile.latency))
			})
		}
	}
}
