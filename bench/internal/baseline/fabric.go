package baseline

import (
	"errors"

	"github.com/rmwpaxos/rmwpaxos/fabric"
)

// fabricEndpoint is a bare queue pair or socket, with none of the replica's layers above it.
type fabricEndpoint struct {
	fabric  fabric.Fabric
	waiter  *fabric.Waiter
	batch   []fabric.Datagram
	arrived []fabric.Datagram
}

func openFabric(p Place, verbs bool) (endpoint, error) {
	f, err := p.Open(verbs)
	if err != nil {
		return nil, err
	}
	waiter, err := fabric.NewWaiter(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &fabricEndpoint{fabric: f, waiter: waiter}, nil
}

func (e *fabricEndpoint) addr() fabric.Addr { return e.fabric.Addr() }

func (e *fabricEndpoint) mtu(to fabric.Addr) int { return e.fabric.MTU(to) }

func (e *fabricEndpoint) connect(peers []fabric.Addr, datagrams [][]byte) error {
	for _, peer := range peers {
		for _, data := range datagrams {
			e.batch = append(e.batch, fabric.Datagram{Addr: peer, Data: data})
		}
	}
	return nil
}

func (e *fabricEndpoint) send() { e.fabric.Send(e.batch) }

func (e *fabricEndpoint) receive(block bool) []byte {
	if len(e.arrived) == 0 {
		e.arrived = e.fabric.Receive()
	}
	if len(e.arrived) == 0 {
		if block {
			e.waiter.Wait(patience)
		}
		return nil
	}
	data := e.arrived[0].Data
	e.arrived = e.arrived[1:]
	return data
}

func (e *fabricEndpoint) close() error { return errors.Join(e.waiter.Close(), e.fabric.Close()) }
