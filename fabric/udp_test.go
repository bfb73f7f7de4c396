package fabric_test

import (
	"errors"
	"io"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

func closeAtEnd(t testing.TB, c io.Closer) {
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
}

func listen(t testing.TB, addr string) fabric.Fabric {
	t.Helper()
	u, err := fabric.ListenUDP(netip.MustParseAddrPort(addr))
	if err != nil {
		if addr[0] == '[' && (errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, syscall.EAFNOSUPPORT)) {
			t.Skip("this host has no IPv6")
		}
		t.Fatal(err)
	}
	closeAtEnd(t, u)
	return u
}

func openLoopback(t *testing.T) fabric.Fabric { return listen(t, "127.0.0.1:0") }

func wantError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("the error is %v, want one with %q", err, phrase)
		}
	}
}

func TestUDPConforms(t *testing.T) { fabrictest.Conform(t, openLoopback) }

func TestUDPOverIPv6Conforms(t *testing.T) {
	fabrictest.Conform(t, func(t *testing.T) fabric.Fabric { return listen(t, "[::1]:0") })
}

func TestIPv6WildcardServesIPv4(t *testing.T) {
	both, four := listen(t, "[::]:0"), openLoopback(t)
	large := make([]byte, four.MTU(four.Addr()))
	both.Send([]fabric.Datagram{{Addr: four.Addr(), Data: large}})
	four.Send([]fabric.Datagram{{Addr: fabrictest.Collect(t, four, 1)[0].Addr, Data: large}})
	if got := fabrictest.Collect(t, both, 1)[0]; got.Addr != four.Addr() || len(got.Data) != len(large) {
		t.Errorf("got %d bytes from %s, want %d from %s", len(got.Data), got.Addr, len(large), four.Addr())
	}
}

func TestDatagramThatTheKernelRefusesIsSteppedOver(t *testing.T) {
	a, b := openLoopback(t), openLoopback(t)
	good := fabric.Datagram{Addr: b.Addr(), Data: []byte("good")}
	portZero := fabric.Datagram{Addr: fabric.UDPAddr(netip.MustParseAddrPort("127.0.0.1:0")), Data: []byte("bad")}
	if datagrams, bytes := a.Send([]fabric.Datagram{portZero, good, portZero, portZero, good, portZero}); datagrams != 2 || bytes != 8 {
		t.Errorf("Send took %d datagrams and %d bytes", datagrams, bytes)
	}
	fabrictest.Collect(t, b, 2)
}

func TestListenErrorsNameTheCause(t *testing.T) {
	taken := openLoopback(t).Addr().AddrPort()
	_, err := fabric.ListenUDP(taken)
	wantError(t, err, taken.String(), "in use", "another port")
	_, err = fabric.ListenUDP(netip.AddrPort{})
	wantError(t, err, "IP address is needed")
}

func BenchmarkUDPSendAndReceive(b *testing.B) {
	from, to := listen(b, "127.0.0.1:0"), listen(b, "127.0.0.1:0")
	batch := []fabric.Datagram{{Addr: to.Addr(), Data: make([]byte, 128)}}
	b.ReportAllocs()
	for b.Loop() {
		for from.Send(batch); len(to.Receive()) == 0; {
		}
	}
}
