//go:build verbs && cgo && linux

package fabric

import (
	"bytes"
	"slices"
	"sync"
	"time"
)

const (
	maxHosts     = 4096
	maxResolving = 64
	// maxHeld is how many datagrams wait for the first route to a host.
	maxHeld = 128
	// routeLifetime is when a route is renewed, in case the host's MAC address
	// changed, or dropped if it was not used.
	routeLifetime = 10 * time.Second
)

// routeTable has the routes to hosts. Resolving one blocks for a second if the
// host is dead, so each resolution has a goroutine.
type routeTable struct {
	hosts     map[Addr]*remoteHost
	retired   []retiredRoute
	resolving int
	resolvers sync.WaitGroup
}

type remoteHost struct {
	route     route // nil before the first resolution has succeeded
	resolving bool
	resolved  time.Time
	// doubtful says that the last resolution failed.
	doubtful bool
	used     bool
	held     []Datagram
}

// retiredRoute may be freed once this many sends are done.
type retiredRoute struct {
	route route
	sends uint64
}

func (h *remoteHost) hold(d Datagram, sent *tally) {
	if h.resolving && len(h.held) < maxHeld {
		h.held = append(h.held, Datagram{Addr: d.Addr, Data: bytes.Clone(d.Data)})
		sent.datagrams++
		sent.bytes += len(d.Data)
	}
}

// hostOf returns the entry for an address, or nil if there is no room for one.
// The caller holds mu, as for all that follows.
func (v *verbs) hostOf(to Addr) *remoteHost {
	to.index = 0 // queue pairs on one host share a route
	h := v.routes.hosts[to]
	if h == nil {
		if len(v.routes.hosts) >= maxHosts || v.routes.resolving >= maxResolving {
			return nil
		}
		h = &remoteHost{}
		v.routes.hosts[to] = h
		v.resolve(to, h)
	}
	h.used = true
	return h
}

func (v *verbs) resolve(to Addr, h *remoteHost) {
	q, gidIndex, doubtful := v.queuePair, v.place.gid.Index, h.doubtful
	h.resolving = true
	v.routes.resolving++
	v.routes.resolvers.Go(func() {
		found := q.resolve(gidIndex, to, doubtful)
		v.mu.Lock()
		defer v.mu.Unlock()
		v.routes.resolving--
		held := h.held
		h.resolving, h.resolved, h.doubtful, h.held = false, time.Now(), found == nil, nil
		switch {
		case found == nil:
		case v.routes.hosts[to] != h:
			freeRoute(found) // the port changed meanwhile
		default:
			v.retire(h.route)
			h.route = found
			var counted tally
			for _, d := range held {
				q.stage(found, d, &counted)
			}
			q.post(&counted)
		}
	})
}

func (v *verbs) retire(r route) {
	if r != nil {
		posted, _ := v.queuePair.progress()
		v.routes.retired = append(v.routes.retired, retiredRoute{route: r, sends: posted})
	}
}

func (v *verbs) forgetRoutes() {
	for _, h := range v.routes.hosts {
		v.retire(h.route)
	}
	v.routes.hosts = map[Addr]*remoteHost{}
}

// tendRoutes renews and frees routes, and tries again for the hosts that are still sent to.
func (v *verbs) tendRoutes() {
	now := time.Now()
	for to, h := range v.routes.hosts {
		switch old := now.Sub(h.resolved) > routeLifetime; {
		case h.resolving:
		case old && !h.used:
			v.retire(h.route)
			delete(v.routes.hosts, to)
		case (old || h.route == nil && h.used) && v.routes.resolving < maxResolving:
			h.used = false
			v.resolve(to, h)
		}
	}
	_, completed := v.queuePair.progress()
	v.routes.retired = slices.DeleteFunc(v.routes.retired, func(r retiredRoute) bool {
		if r.sends > completed {
			return false
		}
		freeRoute(r.route)
		return true
	})
}
