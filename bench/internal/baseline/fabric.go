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

func onFabric(f fabric.Fabric) (endpoint, error) {
	waiter, err := fabric.NewWaiter(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return &fabricEndpoint{fabric: f, waiter: waiter}, nil
}

func (e *fabricEndpoint) addr() fabric.Addr { return e.fabric.Addr() }

func (e *fabricEndpoint) connect(peers []fabric.Addr) error {
	for _, peer := range peers {
		e.batch = append(e.batch, fabric.Datagram{Addr: peer})
	}
	return nil
}

func (e *fabricEndpoint) send(data []byte) {
	for i := range e.batch {
		e.batch[i].Data = data
	}
	e.fabric.Send(e.batch)
}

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
