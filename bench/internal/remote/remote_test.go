package remote

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

func startAgent(t *testing.T, keys secret.Keys) (addr string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() { ended <- (&Agent{Keys: keys, Log: slog.New(slog.DiscardHandler)}).Serve(t.Context(), listener) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	return listener.Addr().String()
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func TestAnAgentServesOneCallerWithItsKey(t *testing.T) {
	keys := secret.Keys{{1}}
	addr := startAgent(t, keys)
	for _, other := range []secret.Keys{nil, {{2}}} {
		_, err := Connect(t.Context(), addr, other)
		wantError(t, err, "same --key-file")
	}
	// This caller trusts the agent, and shows a key that the agent lacks.
	_, err := Connect(t.Context(), addr, secret.Keys{{2}, {1}})
	wantError(t, err, "certificate")

	first, err := Connect(t.Context(), addr, keys)
	if err != nil {
		t.Fatal(err)
	}
	_, err = Connect(t.Context(), addr, keys)
	wantError(t, err, "in use")
	if err := first.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := Connect(t.Context(), addr, keys); err != nil {
		t.Errorf("after the first caller: %v", err)
	}
}

func TestAnAgentSendsOnlyToItsCallerAndForgetsOneThatVanishes(t *testing.T) {
	addr := startAgent(t, nil)
	ctx, vanish := context.WithCancel(t.Context())
	defer vanish()
	h, err := Connect(ctx, addr, nil)
	if err != nil {
		t.Fatal(err)
	}
	var failure error
	far, err := h.Open(false, func(err error) { failure = err })
	if err != nil {
		t.Fatal(err)
	}
	far.Send([]fabric.Datagram{{Addr: fabric.UDPAddr(netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), far.Addr().AddrPort().Port())), Data: []byte("x")}})
	wantError(t, failure, "without NAT")
	far.Send(make([]fabric.Datagram, maxBatch+1))
	wantError(t, failure, "at most")

	vanish()
	for _, err = Connect(t.Context(), addr, nil); err != nil; _, err = Connect(t.Context(), addr, nil) {
		if !strings.Contains(err.Error(), "in use") {
			t.Fatal(err)
		}
	}
	freed, err := fabric.ListenUDP(far.Addr().AddrPort())
	if err != nil {
		t.Fatal(err)
	}
	_ = freed.Close()
}
