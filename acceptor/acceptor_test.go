package acceptor

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/protocol/paxos"
	"github.com/rmwpaxos/rmwpaxos/pmem"
	"github.com/rmwpaxos/rmwpaxos/pmem/pmemtest"
)

type unwatched struct{}

func (unwatched) Promised(pmem.Slot)      {}
func (unwatched) Voted(pmem.Slot, []byte) {}
func (unwatched) Freed(pmem.Slot)         {}
func (unwatched) Reserve() int            { return 0 }

func TestRoomThatAnotherLoopIsFreeingIsNotCalledFull(t *testing.T) {
	store, err := pmem.OpenMedium(pmemtest.New(pmem.DAX), pmem.Options{Registers: 1, MaxValue: 8})
	if err != nil {
		t.Fatal(err)
	}
	parts := store.Split(2)
	var keys [2][]byte
	for b := byte(0); keys[0] == nil || keys[1] == nil; b++ {
		keys[paxos.LoopOf(store.Hash([]byte{b}), 2)] = []byte{b}
	}
	boot := NewBoot(1)
	loops := []*Acceptor{New(parts[0], boot, 8, unwatched{}), New(parts[1], boot, 8, unwatched{})}
	const silence paxos.Kind = 0
	want := func(loop int, request, answer paxos.Kind) {
		t.Helper()
		var reply paxos.Reply
		if !loops[loop].Handle(&paxos.Request{Kind: request, Key: keys[loop], Round: paxos.Round{N: 9, By: 1}}, &reply) {
			reply.Kind = silence
		}
		if reply.Kind != answer {
			t.Fatalf("got %v, want %v", reply.Kind, answer)
		}
	}
	want(0, paxos.Prepare, paxos.Promised)
	want(1, paxos.Prepare, paxos.Full)
	loops[0].Reclaim(keys[0])
	want(1, paxos.Prepare, silence)
	if _, err := parts[0].Submit(); err != nil {
		t.Fatal(err)
	}
	want(1, paxos.Prepare, paxos.Promised)
}
