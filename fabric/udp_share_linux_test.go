//go:build !portable

package fabric

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listenOn(t *testing.T, addr netip.AddrPort) *UDP {
	t.Helper()
	u, err := ListenUDP(addr)
	if addr.Addr().Is6() && (errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.EAFNOSUPPORT)) {
		t.Skip("this host has no IPv6")
	}
	must(t, err)
	t.Cleanup(func() { must(t, u.Close()) })
	return u
}

// clog gives u a sender whose buffer is full. UDP on loopback never fills
// one, so it is a connection that nobody reads; TCP ignores the addresses.
func clog(t *testing.T, u *UDP) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	must(t, unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: listener.Addr().(*net.TCPAddr).Port}))
	for filler := make([]byte, 1<<20); unix.Sendto(fd, filler, unix.MSG_DONTWAIT, nil) == nil; {
	}
	// A late acknowledgement must not make room.
	must(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, 1))
	for unix.Sendto(fd, []byte{0}, unix.MSG_DONTWAIT, nil) == nil {
	}
	must(t, u.closeSpare())
	u.sender = fd
}

func await(t *testing.T, u *UDP) Datagram {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); Yield() {
		if batch := u.Receive(); len(batch) > 0 {
			return batch[0]
		}
	}
	t.Fatal("nothing arrived")
	return Datagram{}
}

func TestFullSendBufferHoldsNothingUp(t *testing.T) {
	for bound, reached := range map[string]string{"127.0.0.1": "127.0.0.1", "::1": "::1", "::": "127.0.0.1"} {
		t.Run(bound, func(t *testing.T) {
			u, ip := listenOn(t, netip.AddrPortFrom(netip.MustParseAddr(bound), 0)), netip.MustParseAddr(reached)
			addr := netip.AddrPortFrom(ip, u.Addr().AddrPort().Port())
			// The kernel would spread this many peers over all sockets of the port.
			for i := range 16 {
				peer := listenOn(t, netip.AddrPortFrom(ip, 0))
				clog(t, u)
				batch := []Datagram{{Addr: peer.Addr(), Data: []byte("ping")}, {Addr: peer.Addr(), Data: []byte("ping")}}[:1+i%2]
				if sent, _ := u.Send(batch); sent != len(batch) {
					t.Fatalf("%d of %d datagrams left", sent, len(batch))
				}
				from := await(t, peer).Addr
				if from.AddrPort() != addr {
					t.Fatalf("the datagram came from %s, not from %s", from, addr)
				}
				peer.Send([]Datagram{{Addr: from, Data: []byte("pong")}})
				await(t, u)
			}
			if second, err := ListenUDP(addr); !errors.Is(err, unix.EADDRINUSE) {
				t.Errorf("a second listener on the port got %v, %v", second, err)
			}
			must(t, u.Close())
			listenOn(t, addr)
		})
	}
}

func TestOverflowOfTheReceiveBufferIsCounted(t *testing.T) {
	loopback := netip.MustParseAddrPort("127.0.0.1:0")
	from, to := listenOn(t, loopback), listenOn(t, loopback)
	must(t, unix.SetsockoptInt(to.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 8192))
	for range 100 {
		from.Send([]Datagram{{Addr: to.Addr(), Data: make([]byte, 1000)}})
	}
	await(t, to)
	if size, overflowed := to.ReceiveBuffer(); size != 8192 || overflowed == 0 || overflowed >= 100 {
		t.Errorf("a buffer of %d bytes dropped %d datagrams", size, overflowed)
	}
}

func TestASharedPortSteersByOneByte(t *testing.T) {
	local := netip.MustParseAddrPort("127.0.0.1:0")
	first, sender := listenOn(t, local), listenOn(t, local)
	others, err := first.Share(2, 1)
	must(t, err)
	for _, u := range others {
		t.Cleanup(func() { must(t, u.Close()) })
	}
	// A spare socket must get nothing, and change nothing.
	must(t, others[0].renewSender())
	if _, err := ListenUDP(first.Addr().AddrPort()); err == nil {
		t.Error("another replica could take the port")
	}
	sockets := append([]*UDP{first}, others...)
	for data, want := range map[string]int{"x\x00": 0, "x\x01": 1, "x\x02y": 2, "x\x03": 0, "x\xff": 0, "x": 0} {
		sender.Send([]Datagram{{Addr: first.Addr(), Data: []byte(data)}})
		for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(time.Millisecond) {
			if got := sockets[want].Receive(); len(got) == 1 && string(got[0].Data) == data {
				break
			}
			if time.Now().After(deadline) {
				t.Fatalf("%q has not reached socket %d", data, want)
			}
		}
	}
}
