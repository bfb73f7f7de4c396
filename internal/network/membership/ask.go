package membership

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/memberlist"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
)

// maxLetters bounds the letters being sent, and apart from them those being answered. More are dropped.
const maxLetters = 64

const letterVersion = 1

// letterHeader starts a question or an answer, in little-endian order. Each travels
// on a connection of its own to the gossip port, encrypted with the cluster key.
type letterHeader struct {
	Version  uint8
	IsAnswer bool
	Cluster  paxos.ClusterID
	From     paxos.MemberID
	// Question is a random number that the answer repeats.
	Question uint64
}

// post is the state of Ask and Answer.
type post struct {
	answer             atomic.Pointer[func([]byte) []byte]
	sending, answering atomic.Int32
	// waiting has a chan []byte for each open question.
	waiting sync.Map
}

// Answer has f answer the questions of peers. Until then, they get an empty answer.
func (g *Gossip) Answer(f func(question []byte) []byte) { g.post.answer.Store(&f) }

// Ask puts a question to peers, and returns the first answer that is not empty.
// It returns nil once all have answered or cannot be reached, or ctx ends.
func (g *Gossip) Ask(ctx context.Context, peers []Peer, question []byte) []byte {
	id, answers := rand.Uint64(), make(chan []byte, 2*len(peers))
	g.post.waiting.Store(id, answers)
	defer g.post.waiting.Delete(id)
	letter := g.letter(id, false, question)
	for _, p := range peers {
		go func() {
			if !g.send(p.Gossip, letter) {
				offer(answers, nil)
			}
		}()
	}
	for range peers {
		select {
		case answer := <-answers:
			if len(answer) > 0 {
				return answer
			}
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

func offer(answers chan<- []byte, answer []byte) {
	select {
	case answers <- answer:
	default:
	}
}

func (g *Gossip) letter(question uint64, isAnswer bool, body []byte) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	// Values of a fixed size always encode.
	letter, _ := binary.Append(nil, binary.LittleEndian, letterHeader{letterVersion, isAnswer, g.self.Cluster, g.self.Member, question})
	return append(letter, body...)
}

func (g *Gossip) send(to netip.AddrPort, letter []byte) (sent bool) {
	defer g.post.sending.Add(-1)
	if g.post.sending.Add(1) > maxLetters {
		return false
	}
	select {
	case <-g.created:
		return g.list.SendReliable(&memberlist.Node{Addr: to.Addr().AsSlice(), Port: to.Port()}, letter) == nil
	default:
		return false
	}
}

// NotifyMsg takes letters only from known members of this cluster. It must not block, nor keep the bytes.
func (d delegate) NotifyMsg(letter []byte) {
	var h letterHeader
	size, err := binary.Decode(letter, binary.LittleEndian, &h)
	d.mu.Lock()
	cluster, peers := d.self.Cluster, d.peers()
	d.mu.Unlock()
	from := slices.IndexFunc(peers, func(p Peer) bool { return p.Member == h.From })
	if err != nil || h.Version != letterVersion || h.Cluster != cluster || from < 0 {
		return
	}
	body := slices.Clone(letter[size:])
	if h.IsAnswer {
		if answers, open := d.post.waiting.Load(h.Question); open {
			offer(answers.(chan []byte), body)
		}
		return
	}
	if d.post.answering.Add(1) > maxLetters {
		d.post.answering.Add(-1)
		return
	}
	go func() {
		defer d.post.answering.Add(-1)
		var answer []byte
		if f := d.post.answer.Load(); f != nil {
			answer = (*f)(body)
		}
		d.send(peers[from].Gossip, d.letter(h.Question, true, answer))
	}()
}
