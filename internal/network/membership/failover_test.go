package membership

import (
	"bytes"
	"context"
	"encoding/hex"
	"os"
	"reflect"
	"strings"
	"testing"
)

func TestFailoverMetadataIsPinned(t *testing.T) {
	text, err := os.ReadFile("testdata/metadata-v1-failover.hex")
	if err != nil {
		t.Fatal(err)
	}
	field, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil {
		t.Fatal(err)
	}
	p, meta := goldenPeer, append(goldenMeta(t), field...)
	p.Failover = Failover{Host: "a.b", Port: 6380, Cluster: true, SentinelUsed: true, Since: 14}
	if got, err := p.encode(); err != nil || !bytes.Equal(got, meta) {
		t.Errorf("encoded as %x, %v", got, err)
	}
	if got, err := decode(append(meta, "later fields"...)); err != nil || !reflect.DeepEqual(got, p) {
		t.Errorf("decoded as %+v, %v", got, err)
	}
}

func TestOnlyPlainHostsAreGivenToClients(t *testing.T) {
	for addr, good := range map[string]bool{
		"a-1.example.com:1": true, "10.0.0.1:1": true, "[fd00::1]:1": true, strings.Repeat("a", maxHost) + ":1": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "[fe80::1%eth0]:1": false, "a b:1": false, "a\nb:1": false, "é:1": false,
		strings.Repeat("a", maxHost+1) + ":1": false,
	} {
		if _, _, err := SplitClientAddress(addr); (err == nil) != good {
			t.Errorf("%q: %v", addr, err)
		}
	}
}

func TestALifelineNoticesThatAPeerHasEnded(t *testing.T) {
	t.Parallel()
	a := listen(t, anyPort, "a", 1).start(t, nil)
	changed := make(chan struct{}, 16)
	lines := Lifelines{Changed: func() { changed <- struct{}{} }}
	if lines.Keep(t.Context(), []Peer{a.peer}); lines.Ended(a.peer) {
		t.Error("a live peer counts as ended")
	}
	_ = a.close()
	<-changed
	restarted := a.peer
	restarted.Started++
	if !lines.Ended(a.peer) || lines.Ended(restarted) {
		t.Errorf("the run has ended: %v; the next one has: %v", lines.Ended(a.peer), lines.Ended(restarted))
	}
}

func TestAskReturnsTheAnswerOfWhoeverHasOne(t *testing.T) {
	t.Parallel()
	keys := [][]byte{bytes.Repeat([]byte{1}, 32)}
	a := listen(t, anyPort, "a", 1).start(t, keys)
	b, c := listen(t, anyPort, "b", 1).start(t, keys, a), listen(t, anyPort, "c", 1).start(t, keys, a)
	b.sees(t, a, c)
	c.sees(t, a, b)
	a.sees(t, b, c)
	c.Answer(func(question []byte) []byte { return question })
	peers, long := a.View().Peers, bytes.Repeat([]byte("long"), 20_000)
	if got := a.Ask(t.Context(), peers, long); !bytes.Equal(got, long) {
		t.Errorf("got %d bytes", len(got))
	}
	if got := a.Ask(t.Context(), peers, nil); got != nil {
		t.Errorf("got %q", got)
	}

	ctx, giveUp := context.WithCancel(t.Context())
	c.Answer(func([]byte) []byte {
		giveUp()
		<-t.Context().Done()
		return long
	})
	_ = b.close()
	if got := a.Ask(ctx, peers, long); got != nil {
		t.Errorf("got %d bytes", len(got))
	}
}
