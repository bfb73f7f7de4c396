package link

import (
	"bytes"
	"strings"
	"testing"
)

func setKeys(t *testing.T, m *member, keys ...[]byte) {
	t.Helper()
	if err := m.SetKeys(keys); err != nil {
		t.Fatal(err)
	}
}

func TestKeyHidesMessagesOnBothFabrics(t *testing.T) {
	for _, policy := range []Policy{UDP, Verbs} {
		n := newNetwork(t)
		if !n.carries(n.join(policy, keyA), n.join(policy, keyA)) || bytes.Contains(n.sent[0], []byte("hello")) {
			t.Errorf("%s carried %q", policy, n.sent)
		}
	}
}

func TestWrongKeyIsRefusedAndNamed(t *testing.T) {
	for _, c := range []struct {
		sender, receiver [][]byte
		phrase           string
	}{
		{[][]byte{keyA}, [][]byte{keyB}, "a cluster key that this member lacks"},
		{nil, [][]byte{keyB}, "sender has no cluster key"},
		{[][]byte{keyA}, nil, "this member has none"},
	} {
		n := newNetwork(t)
		a, b := n.join(UDP, c.sender...), n.join(UDP, c.receiver...)
		if n.carries(a, b) || b.Stats().Rejected != (Rejected{WrongKey: 1}) {
			t.Errorf("%s: got %q and %+v", c.phrase, b.received, b.Stats().Rejected)
		}
		b.wantLog(t, 1, c.phrase)
	}
}

func TestRotationLosesNothing(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP, keyA), n.join(UDP, keyA)
	old := n.capture(a, b, []byte("under the old key"))
	for step, keys := range [][][]byte{{keyA, keyB}, {keyB, keyA}, {keyB}} {
		for _, m := range n.members {
			setKeys(t, m, keys...)
			if !n.carries(a, b) || !n.carries(b, a) {
				t.Fatalf("step %d on member %s broke the link", step, m.self)
			}
		}
	}
	if n.inject(b, old...); b.Stats().Rejected.WrongKey != 1 {
		t.Error("the retired key still opens datagrams")
	}
}

func TestNoKeystreamIsUsedTwice(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP, keyA), n.join(UDP, keyA)
	seen := map[string]bool{}
	send := func(from, to *member) {
		t.Helper()
		n.sent = nil
		if !n.carries(from, to) {
			t.Fatal("a message was lost")
		}
		ciphertext := string(n.sent[0][sealedHeaderSize : len(n.sent[0])-tagSize])
		if seen[ciphertext] {
			t.Fatal("two datagrams were encrypted alike")
		}
		seen[ciphertext] = true
	}
	send(a, b)
	send(a, b)
	send(b, a) // the same key and counter, in another session
	setKeys(t, a, keyA)
	a.SetIdentity(testCluster, a.self)
	send(a, b)
	a.keys.counter = 1<<generationBits - 2
	for range 4 {
		send(a, b)
	}
	if len(b.keys.recent) != 2 {
		t.Errorf("two generations used %d subkeys", len(b.keys.recent))
	}
}

func TestSubkeyCacheIsBounded(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP, keyA), n.join(UDP, keyA)
	for generation := range uint64(2*maxSubkeys + 10) {
		if a.keys.counter = generation << generationBits; !n.carries(a, b) {
			t.Fatalf("generation %d was refused", generation)
		}
	}
	if cached := len(b.keys.recent) + len(b.keys.older); cached > 2*maxSubkeys {
		t.Errorf("%d subkeys are cached", cached)
	}
}

func TestBadKeysChangeNothing(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP, keyA), n.join(UDP, keyA)
	if err := a.SetKeys([][]byte{keyB, []byte("secret")}); err == nil || strings.Contains(err.Error(), "secret") || !n.carries(a, b) {
		t.Errorf("a short key gave %v", err)
	}
	if _, err := New(Config{UDP: a.inbox, Keys: [][]byte{keyA}}); err == nil {
		t.Error("a key was accepted without a session")
	}
}

func TestMessageQueuedWithoutAKeyIsNotSentOnceThereIsOne(t *testing.T) {
	n := newNetwork(t)
	a, b := n.join(UDP), n.join(UDP, keyA)
	a.Send(b.self, []byte("early"))
	setKeys(t, a, keyA)
	if !n.carries(a, b) || len(n.sent) != 1 {
		t.Errorf("%q went out", n.sent)
	}
}
