//go:build verbs && cgo && linux

package fabric

import "time"

// watch keeps the endpoint working until it is closed.
func (v *verbs) watch() {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		select {
		case <-v.closing:
			return
		case <-ticker.C:
		case <-v.trouble:
			// A fault that lasts must not keep a core busy with restarts.
			time.Sleep(time.Millisecond)
		}
		if v.queuePair == nil {
			// A failure leaves no queue pair, so the next search tries again.
			if port, gid, found := v.search(); found {
				_ = v.attach(port, gid)
			}
		} else if err := v.mend(); err != nil {
			v.detach()
		}
	}
}

// mend follows the port and restarts a failed queue pair. After an error the
// device must be opened anew.
func (v *verbs) mend() error {
	q, gid := v.queuePair, v.gid
	state, err := q.queryPort(gid.Index)
	if err != nil {
		return err
	}
	if state.gid != gid.Addr.As16() {
		// An address that is removed and added again may move in the table.
		state.active = false
		if _, moved, found := v.search(); found {
			gid = moved
			if state, err = q.queryPort(gid.Index); err != nil {
				return err
			}
		}
	}
	ready := q.isReady()

	v.mu.Lock()
	defer v.mu.Unlock()
	if state != v.port || gid != v.gid {
		v.adopt(gid, state)
	}
	if !ready || q.troubled() {
		if err := q.restart(); err != nil {
			return err
		}
		// A route that no longer leads anywhere would fail the queue pair again and again.
		v.forgetRoutes()
	}
	v.tendRoutes()
	return nil
}

func (v *verbs) search() (port Port, gid GID, found bool) {
	if time.Since(v.lastSearch) < searchInterval {
		return port, gid, false
	}
	v.lastSearch = time.Now()
	port, gid, lack := v.options.choose(hostPorts())
	// While its address is away, a port still has a link-local GID, which is no substitute.
	return port, gid, lack == nil && gid.Addr.Is4() == v.gid.Addr.Is4() && gid.Addr.IsLinkLocalUnicast() == v.gid.Addr.IsLinkLocalUnicast()
}

// attach opens a queue pair on a port, and holds later searches to that port.
func (v *verbs) attach(port Port, gid GID) error {
	q, state, err := openQueuePair(port, gid.Index, v.rings)
	if err != nil {
		return err
	}
	v.options.Device, v.options.Port = port.Device, port.Number
	v.mu.Lock()
	defer v.mu.Unlock()
	v.queuePair = q
	v.adopt(gid, state)
	return nil
}

// adopt takes on the port's state. The caller holds mu.
func (v *verbs) adopt(gid GID, state portState) {
	v.gid, v.port = gid, state
	v.addr = VerbsAddr(gid.Addr.As16(), state.lid, v.queuePair.number())
	v.mtu = min(state.mtu, v.queuePair.slotSize())
	v.forgetRoutes()
}

// detach closes the queue pair, if there is one.
func (v *verbs) detach() {
	v.mu.Lock()
	q := v.queuePair
	if q == nil {
		v.mu.Unlock()
		return
	}
	v.forgetRoutes()
	v.queuePair = nil
	v.mu.Unlock()

	v.routes.resolvers.Wait()
	// The restart ends the sends that use the routes. If it fails, the device is gone and they with it.
	_ = q.restart()
	for _, r := range v.routes.retired {
		freeRoute(r.route)
	}
	v.routes.retired = nil
	q.close()
}
