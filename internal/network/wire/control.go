package wire

import (
	"encoding/binary"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// MaxEntries bounds a page, but for keys that share its last hash.
const MaxEntries = 1024

// AppendHello encodes a heartbeat.
func AppendHello(dst []byte, m paxos.Hello) []byte {
	w := writer(dst).kind(paxos.KindHello).number(m.Epoch).number(m.Sent).stamp(m.Stamp).number(m.Started).id(m.Place)
	if m.Skew != 0 {
		w = w.millis(m.Skew)
	}
	return w
}

// DecodeHello reads what AppendHello wrote.
func DecodeHello(msg []byte) (paxos.Hello, error) {
	r := open(msg, paxos.KindHello)
	m := paxos.Hello{Epoch: r.number(), Sent: r.number(), Stamp: r.stamp(), Started: r.number(), Place: r.id(), Skew: r.tail()}
	return m, r.end()
}

// AppendWelcome encodes the answer to a heartbeat.
func AppendWelcome(dst []byte, m paxos.Welcome) []byte {
	w := writer(dst).kind(paxos.KindWelcome).number(m.Epoch).number(m.Sent).id(m.Run).number(uint64(m.Verdict)).
		flag(m.Voting).id(m.Boot).number(m.Floor).
		number(m.Used).number(m.Slots).number(m.Damaged).flag(m.Driving).number(m.Progress)
	if m.Wall != 0 {
		w = w.millis(m.Wall).millis(m.RoomIn.Milliseconds()).storage(m.Storage).number(uint64(m.Loops)).number(uint64(m.Hears))
	}
	return w
}

// DecodeWelcome reads what AppendWelcome wrote.
func DecodeWelcome(msg []byte) (paxos.Welcome, error) {
	r := open(msg, paxos.KindWelcome)
	m := paxos.Welcome{
		Epoch: r.number(), Sent: r.number(), Run: r.id(), Verdict: paxos.Verdict(r.upTo(uint64(paxos.Twin))),
		Voting: r.flag(), Boot: r.id(), Floor: r.number(),
		Used: r.number(), Slots: r.number(), Damaged: r.number(), Driving: r.flag(), Progress: r.number(), Wall: r.tail(),
	}
	if m.Wall != 0 {
		m.RoomIn, m.Storage, m.Loops = time.Duration(r.millis())*time.Millisecond, r.storage(), int(r.upTo(paxos.MaxLoops))
		m.Hears = paxos.Mask(r.upTo(1<<(2*paxos.MaxVoters) - 1))
	}
	return m, r.end()
}

func (w writer) storage(s paxos.Storage) writer {
	return w.number(uint64(s.ValueRoom)).number(uint64(s.ValueUsed)).number(uint64(s.OwnRoom)).
		millis(s.DiskTime.Milliseconds()).sizes(s.Resized).flag(s.CannotGrow)
}

func (r *reader) storage() paxos.Storage {
	return paxos.Storage{
		ValueRoom: int64(r.upTo(paxos.MaxValueRoom)), ValueUsed: int64(r.number()), OwnRoom: int64(r.upTo(paxos.MaxValueRoom)),
		DiskTime: time.Duration(r.millis()) * time.Millisecond, Resized: r.sizes(), CannotGrow: r.flag(),
	}
}

func (w writer) sizes(s paxos.Sizes) writer {
	return w.number(uint64(s.Registers)).number(uint64(s.MaxValue)).number(uint64(s.ValueRoom))
}

func (r *reader) sizes() paxos.Sizes {
	return paxos.Sizes{Registers: int(r.upTo(paxos.MaxRegisters)), MaxValue: int(r.upTo(paxos.MaxStoredValue)), ValueRoom: int64(r.upTo(paxos.MaxValueRoom))}
}

// AppendList encodes a request for keys.
func AppendList(dst []byte, m paxos.List) []byte {
	return writer(dst).kind(paxos.KindList).number(m.Epoch).ticket(m.Ticket).number(m.From).number(m.To).number(m.Limit)
}

// DecodeList reads what AppendList wrote.
func DecodeList(msg []byte) (paxos.List, error) {
	r := open(msg, paxos.KindList)
	m := paxos.List{Epoch: r.number(), Ticket: r.ticket(), From: r.hash(), To: r.hash(), Limit: r.upTo(MaxEntries)}
	return m, r.end()
}

// AppendPage encodes a list of keys.
func AppendPage(dst []byte, m paxos.Page) []byte {
	w := writer(dst).kind(paxos.KindPage).ticket(m.Ticket).number(m.Until).number(m.Floor)
	for _, e := range m.Entries {
		if w = w.number(e.Hash).flag(e.Damaged); !e.Damaged {
			w = w.bytes(e.Key).number(e.Slot).number(e.Voted).number(e.Version).flag(e.Live)
		}
	}
	return w
}

// DecodePage reads what AppendPage wrote.
func DecodePage(msg []byte) (paxos.Page, error) {
	r := open(msg, paxos.KindPage)
	m := paxos.Page{Ticket: r.ticket(), Until: r.hash(), Floor: r.number()}
	for r.left() > 0 {
		e := paxos.Entry{Hash: r.hash(), Damaged: r.flag()}
		if !e.Damaged {
			e.Key, e.Slot, e.Voted, e.Version, e.Live = r.bytes(paxos.MaxKey), r.number(), r.number(), r.number(), r.flag()
		}
		m.Entries = append(m.Entries, e)
	}
	return m, r.end()
}

func open(msg []byte, kind paxos.Kind) reader {
	r := reader{msg: msg}
	r.kind(kind, kind)
	return r
}

func (r *reader) hash() uint64 { return r.upTo(paxos.HashLimit) }

func (w writer) stamp(s paxos.Stamp) writer { return w.id(s.Run).number(s.Count) }
func (r *reader) stamp() paxos.Stamp        { return paxos.Stamp{Run: r.id(), Count: r.number()} }

// maxMillis keeps the difference of two times within a time.Duration.
const maxMillis = 1 << 42

func (w writer) millis(ms int64) writer {
	return binary.AppendVarint(w, min(max(ms, -maxMillis), maxMillis))
}

func (r *reader) millis() int64 {
	zigzag := int64(r.upTo(2 * maxMillis))
	return zigzag>>1 ^ -(zigzag & 1)
}

// tail reads the time that starts the optional end of a message, which is left out if that is zero.
func (r *reader) tail() (ms int64) {
	if r.left() > 0 {
		if ms = r.millis(); ms == 0 {
			r.fail()
		}
	}
	return ms
}
