package wire

import "github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"

// AppendSubscribe encodes a change of a subscription.
func AppendSubscribe(dst []byte, m paxos.Subscribe) []byte {
	w := writer(dst).kind(paxos.KindSubscribe).id(m.Session).flag(m.Patient).number(m.First)
	for _, i := range m.Interests {
		w = w.flag(i.Drop).flag(i.Prefix).text(i.Name)
	}
	return w
}

// DecodeSubscribe reads what AppendSubscribe wrote.
func DecodeSubscribe(msg []byte) (paxos.Subscribe, error) {
	r := open(msg, paxos.KindSubscribe)
	m := paxos.Subscribe{Session: r.id(), Patient: r.flag(), First: r.number()}
	for r.left() > 0 {
		m.Interests = append(m.Interests, paxos.Interest{Drop: r.flag(), Topic: paxos.Topic{Prefix: r.flag(), Name: string(r.bytes(paxos.MaxKey))}})
	}
	return m, r.end()
}

// AppendNotices encodes news of votes. AppendNotice can add more.
func AppendNotices(dst []byte, m paxos.Notices) []byte {
	dst = writer(dst).kind(paxos.KindNotices).id(m.Session).id(m.Serial).number(m.Applied).number(m.First)
	for _, n := range m.Notices {
		dst = AppendNotice(dst, n)
	}
	return dst
}

// AppendNotice encodes one entry of Notices.
func AppendNotice(dst []byte, n paxos.Notice) []byte {
	w := writer(dst).bytes(n.Key).number(n.Version).number(uint64(n.Detail))
	if n.Detail == paxos.WithValue {
		w = w.bytes(n.Value)
	}
	return w
}

// DecodeNotices reads what AppendNotices wrote.
func DecodeNotices(msg []byte) (paxos.Notices, error) {
	r := open(msg, paxos.KindNotices)
	m := paxos.Notices{Session: r.id(), Serial: r.id(), Applied: r.number(), First: r.number()}
	for r.left() > 0 {
		n := paxos.Notice{Key: r.bytes(paxos.MaxKey), Version: r.number(), Detail: paxos.Detail(r.upTo(uint64(paxos.WithValue)))}
		if n.Detail == paxos.WithValue {
			n.Value = r.bytes(paxos.MaxNoticeValue)
		}
		m.Notices = append(m.Notices, n)
	}
	return m, r.end()
}
