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
		if v.queuePair != nil && v.mend() != nil {
			v.detach()
		}
		if v.queuePair == nil {
			// A failure leaves no queue pair, so the next search tries again.
			if at, found := v.search(); found && at.port.Active {
				_ = v.attach(at)
			}
		}
	}
}

// mend follows the port and restarts a failed queue pair. After an error the
// device must be opened anew.
func (v *verbs) mend() error {
	q, at := v.queuePair, v.place
	state, err := q.queryPort()
	if err != nil {
		return err
	}
	displaced := !at.holds(sysfsClass("infiniband"))
	if displaced {
		// What is removed and added again may move in its table.
		if moved, found := v.search(); found {
			at, displaced = moved, false
		}
	}
	restart := !q.isReady() || at.partition.Index != v.place.partition.Index

	v.mu.Lock()
	defer v.mu.Unlock()
	if state != v.port || at.gid != v.place.gid || at.partition != v.place.partition || displaced != v.displaced {
		v.adopt(at, state)
		v.displaced = displaced
	}
	if restart || q.troubled() {
		q.setPartition(at.partition)
		if err := q.restart(); err != nil {
			return err
		}
		// A route that no longer leads anywhere would fail the queue pair again and again.
		v.forgetRoutes()
	}
	v.tendRoutes()
	return nil
}

func (v *verbs) search() (at place, found bool) {
	if time.Since(v.lastSearch) < searchInterval {
		return at, false
	}
	v.lastSearch = time.Now()
	return v.place.findAgain(sysfsClass("infiniband"))
}

// attach opens a queue pair.
func (v *verbs) attach(at place) error {
	q, state, err := openQueuePair(at, v.options, v.rings)
	if err != nil {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.queuePair, v.displaced = q, false
	v.adopt(at, state)
	return nil
}

// adopt takes on the port's state. The caller holds mu.
func (v *verbs) adopt(at place, state portState) {
	v.place, v.port = at, state
	v.addr = VerbsAddr(at.gid.Addr.As16(), state.lid, v.queuePair.number())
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
	q.stop()
	for _, r := range v.routes.retired {
		freeRoute(r.route)
	}
	v.routes.retired = nil
	q.close()
}
