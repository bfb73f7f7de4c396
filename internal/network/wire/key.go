package wire

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// KeyOf is the key of an encoded request, or nil.
func KeyOf(msg []byte) []byte {
	r := reader{msg: msg}
	r.kind(paxos.Read, paxos.Free)
	r.number()
	r.ticket()
	return r.key()
}
