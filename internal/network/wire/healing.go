package wire

import (
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

const healingVersion = 1

// AppendHealing encodes what goes with a configuration in the reserved register.
func AppendHealing(dst []byte, h paxos.Healing, with paxos.Config) []byte {
	w := writer(dst).number(healingVersion).number(with.Target().From).members(h.Excused).number(h.Total).number(uint64(len(h.Recent)))
	for _, r := range h.Recent {
		w = w.number(uint64(r.Kind)).text(r.Seat).text(r.By).millis(r.At).millis(r.Waited.Milliseconds())
	}
	return w
}

// DecodeHealing reads what AppendHealing wrote. The result does not alias b.
//
// The first release keeps those bytes as they are. So if it has changed the voters since, nobody is excused any more.
func DecodeHealing(b []byte, with paxos.Config) (paxos.Healing, error) {
	r := reader{msg: b}
	if r.number() != healingVersion {
		return paxos.Healing{}, ErrMalformed
	}
	set := r.number()
	h := paxos.Healing{Excused: r.members(), Total: r.number()}
	for range r.upTo(paxos.MaxRemedies) {
		h.Recent = append(h.Recent, paxos.Remedy{
			Kind: paxos.RemedyKind(r.upTo(uint64(paxos.Replaced))), Seat: string(r.bytes(paxos.MaxName)), By: string(r.bytes(paxos.MaxName)),
			At: r.millis(), Waited: time.Duration(r.millis()) * time.Millisecond,
		})
	}
	if err := r.end(); err != nil {
		return paxos.Healing{}, err
	}
	if set != with.Target().From {
		h.Excused = nil
	}
	return h, nil
}
