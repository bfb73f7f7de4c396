package sim

import (
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/network/wire"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

var (
	silentLog = slog.New(slog.DiscardHandler)
	kindNames = map[paxos.Kind]string{
		paxos.Read: "READ", paxos.Prepare: "PREPARE", paxos.PaxosPrep: "PAXOS_PREP", paxos.Vote: "VOTE", paxos.Free: "FREE",
		paxos.Seen: "SEEN", paxos.Promised: "PROMISED", paxos.Voted: "VOTED", paxos.Denied: "DENIED", paxos.Full: "FULL",
		paxos.KindHello: "hello", paxos.KindWelcome: "welcome", paxos.KindConfig: "config", paxos.KindList: "list", paxos.KindPage: "page",
		paxos.KindSubscribe: "subscribe", paxos.KindNotices: "notices",
	}
)

// stamp is a time in milliseconds.
func stamp(t time.Duration) string { return fmt.Sprintf("%.3f", float64(t)/float64(ms)) }

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%10s %s\n", stamp(w.now), fmt.Sprintf(format, args...))
	}
}

// logger puts a core's own log into the trace.
func (w *world) logger(h *host) *slog.Logger {
	if w.trace == nil {
		return silentLog
	}
	withoutTime := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}
	return slog.New(slog.NewTextHandler(hostLog{h}, &slog.HandlerOptions{ReplaceAttr: withoutTime}))
}

type hostLog struct{ *host }

func (l hostLog) Write(line []byte) (int, error) {
	l.w.logf("%v logs %s", l.host, strings.TrimSpace(string(line)))
	return len(line), nil
}

func keyName(key []byte) string {
	if paxos.IsConfigKey(key) {
		return "config"
	}
	return string(key)
}

// Proposers go by the first digits of their ids.
func describeRound(r paxos.Round) string { return fmt.Sprintf("%d/%03x", r.N, uint64(r.By)>>52) }
func describeID(id paxos.ReqID) string {
	return fmt.Sprintf("%03x#%d", uint64(id.Proposer)>>52, id.Seq)
}

func describeState(s *paxos.State) string {
	return fmt.Sprintf("{v%d %s after %s, %d bytes}", s.Version, describeID(s.Cur), describeID(s.Prev), len(s.Value))
}

func (t *watch) describe(msg []byte) string {
	var request paxos.Request
	var reply paxos.Reply
	text := kindNames[wire.KindOf(msg)]
	if wire.DecodeRequest(msg, &request) == nil {
		text += fmt.Sprintf(" %s tag %d epoch %d round %s", keyName(request.Key), request.Ticket.Tag, request.Epoch, describeRound(request.Round))
		if request.Kind == paxos.Vote {
			text += " " + describeState(&request.State)
		}
	} else if wire.DecodeReply(msg, &reply) == nil {
		if e, known := t.exchanges[reply.Ticket]; known {
			text += " " + keyName(e.ledger.key)
		}
		text += fmt.Sprintf(" tag %d ack %s voted %s floor %d learned %d boot %02x",
			reply.Ticket.Tag, describeRound(reply.Ack), describeRound(reply.Voted), reply.Floor, reply.Learned, byte(reply.Boot))
		if reply.HasState {
			text += " " + describeState(&reply.State)
		}
	}
	return text
}

// describeHosts shows where a run is stuck.
func (w *world) describeHosts() string {
	var text strings.Builder
	for _, h := range w.hosts {
		p := h.process
		if p == nil {
			fmt.Fprintf(&text, "  %v: down\n", h)
			continue
		}
		s := p.core.Status()
		fmt.Fprintf(&text, "  %v: %s, epoch %d, joint %t, %d pending, %d of %d slots used, %d damaged",
			h, s.Standing, s.Config.Epoch, s.Config.Joint(), p.core.Pending(), s.Used, s.Slots, s.Damaged)
		if p.store != nil && s.Used <= roomy {
			fmt.Fprintf(&text, ", floor %d", p.store.Floor())
			p.store.Walk(0, func(e pmem.Entry) bool {
				fmt.Fprintf(&text, "; %s ack %d voted %d, %d bytes", e.Key, e.Head.Ack.N, e.Head.Voted.N, e.Head.ValueLen)
				return true
			})
		}
		text.WriteByte('\n')
	}
	return text.String()
}
