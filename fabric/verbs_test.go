//go:build verbs && vm

package fabric_test

import (
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"
)

var (
	rdmaIP     = os.Getenv("RMWPAXOS_TEST_RDMA_IP")
	rdmaDevice = os.Getenv("RMWPAXOS_TEST_RDMA_DEVICE")
	rdmaNetdev = os.Getenv("RMWPAXOS_TEST_RDMA_NETDEV")
)

func openVerbsAt(t *testing.T, ip string) fabric.Fabric {
	t.Helper()
	addr, err := netip.ParseAddr(ip)
	if err != nil {
		t.Fatalf("run this test with scripts/vm-test: %v", err)
	}
	var f fabric.Fabric
	// The kernel fills the GID table a moment after an address appears.
	for start := time.Now(); f == nil; time.Sleep(10 * time.Millisecond) {
		if f, err = fabric.OpenVerbs(fabric.VerbsOptions{IP: addr}); err != nil && time.Since(start) > forever {
			t.Fatal(err)
		}
	}
	closeAtEnd(t, f)
	return f
}

func openVerbs(t *testing.T) fabric.Fabric { return openVerbsAt(t, rdmaIP) }

func run(t *testing.T, name string, args ...string) {
	t.Helper()
	if out, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v: %s", name, args, err, out)
	}
}

func addAddress(t *testing.T, prefix string) {
	run(t, "ip", "address", "add", prefix, "dev", rdmaNetdev, "nodad")
	t.Cleanup(func() { run(t, "ip", "address", "delete", prefix, "dev", rdmaNetdev) })
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > forever {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func awaitRefusal(t *testing.T, a, b fabric.Fabric) {
	t.Helper()
	eventually(t, "the fabric knows that it is down", func() bool {
		datagrams, _ := a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("lost")}})
		return datagrams == 0
	})
}

func awaitBothWays(t *testing.T, a, b fabric.Fabric) {
	t.Helper()
	fabrictest.AwaitPath(t, a, b)
	fabrictest.AwaitPath(t, b, a)
}

func packetsSent(t *testing.T) int {
	text, err := os.ReadFile("/sys/class/infiniband/" + rdmaDevice + "/ports/1/hw_counters/sent_pkts")
	count, parseErr := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil || parseErr != nil {
		t.Fatal(err, parseErr)
	}
	return count
}

func TestVMVerbsConforms(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	before := packetsSent(t)
	fabrictest.Conform(t, openVerbs)
	if packets := packetsSent(t) - before; packets < 2500 {
		t.Errorf("the device counted only %d packets", packets)
	}
}

func TestVMVerbsOverIPv6Conforms(t *testing.T) {
	addAddress(t, "2001:db8::1/64")
	fabrictest.Conform(t, func(t *testing.T) fabric.Fabric { return openVerbsAt(t, "2001:db8::1") })
}

func TestVMWaiterOnVerbs(t *testing.T) { testWaiter(t, openVerbs) }

func TestVMVerbsDoesNotAllocate(t *testing.T) { testNoAllocation(t, openVerbs(t), openVerbs(t)) }

func TestVMQueuePairRecoversFromItsErrorState(t *testing.T) {
	a, b := openVerbs(t), openVerbs(t)
	addr := b.Addr()
	for _, broken := range []fabric.Fabric{a, b, b, a, b} {
		awaitBothWays(t, a, b)
		if err := fabric.BreakQueuePair(broken); err != nil {
			t.Fatal(err)
		}
	}
	awaitBothWays(t, a, b)
	if b.Addr() != addr {
		t.Errorf("the address went from %s to %s", addr, b.Addr())
	}
	// More than both rings hold: no slot was lost or posted twice.
	for i := range 1500 {
		payload := strconv.Itoa(i)
		a.Send([]fabric.Datagram{{Addr: addr, Data: []byte(payload)}})
		if got := fabrictest.Collect(t, b, 1)[0]; string(got.Data) != payload {
			t.Fatalf("got %q, want %q", got.Data, payload)
		}
	}
}

func TestVMVerbsRecoversWithItsLink(t *testing.T) {
	a, b := openVerbs(t), openVerbs(t)
	awaitBothWays(t, a, b)
	run(t, "ip", "link", "set", rdmaNetdev, "down")
	func() {
		defer run(t, "ip", "link", "set", rdmaNetdev, "up")
		awaitRefusal(t, a, b)
		_, err := fabric.OpenVerbs(fabric.VerbsOptions{})
		wantError(t, err, "no RDMA port is active", "ip link set")
	}()
	awaitBothWays(t, a, b)
}

func TestVMVerbsFollowsItsGIDThroughTheTable(t *testing.T) {
	const own, usurper = "198.51.100.1", "203.0.113.1"
	addAddress(t, own+"/24")
	a, b := openVerbsAt(t, own), openVerbs(t)
	addr := a.Addr()
	awaitBothWays(t, a, b)
	// One batch, so that the address is hardly ever seen missing.
	swap := exec.Command("ip", "-batch", "-")
	swap.Stdin = strings.NewReader(strings.ReplaceAll(
		"address delete "+own+"/24 dev DEV\naddress add "+usurper+"/24 dev DEV\naddress add "+own+"/24 dev DEV\n", "DEV", rdmaNetdev))
	if out, err := swap.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	defer run(t, "ip", "address", "delete", usurper+"/24", "dev", rdmaNetdev)
	openVerbsAt(t, usurper)
	eventually(t, "datagrams come from the old address again", func() bool {
		a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("moved")}})
		got := b.Receive()
		return len(got) > 0 && got[0].Addr == addr && a.Addr() == addr
	})
}

func TestVMVerbsSurvivesTheRemovalOfItsDevice(t *testing.T) {
	a, b := openVerbs(t), openVerbs(t)
	awaitBothWays(t, a, b)
	run(t, "../scripts/soft-roce", "down", rdmaDevice)
	func() {
		defer run(t, "../scripts/soft-roce", "up", rdmaNetdev, rdmaDevice)
		awaitRefusal(t, a, b)
		_, err := fabric.OpenVerbs(fabric.VerbsOptions{})
		wantError(t, err, "no RDMA device", "scripts/soft-roce")
	}()
	awaitBothWays(t, a, b)
}

func TestVMUnreachableHostCostsTheOthersNothing(t *testing.T) {
	a, b := openVerbs(t), openVerbs(t)
	awaitBothWays(t, a, b)
	// The guest has no network: one host is on the dummy interface's subnet, and one has no route.
	absent := fabric.VerbsAddr(netip.MustParseAddr(rdmaIP).Next().As16(), 0, 17)
	unrouted := fabric.VerbsAddr(netip.MustParseAddr("203.0.113.9").As16(), 0, 17)
	for range 300 {
		a.Send([]fabric.Datagram{{Addr: absent, Data: []byte("x")}, {Addr: unrouted, Data: []byte("x")}, {Addr: b.Addr(), Data: []byte("good")}})
		fabrictest.Collect(t, b, 1)
	}
}

// Soft-RoCE fails the whole queue pair when one datagram has no route.
func TestVMHostThatLosesItsRouteStopsCostingTheOthers(t *testing.T) {
	addAddress(t, "2001:db8::1/64")
	a, b := openVerbsAt(t, "2001:db8::1"), openVerbsAt(t, "2001:db8::1")
	host := netip.MustParseAddr("2001:db8::2")
	batch := []fabric.Datagram{{Addr: fabric.VerbsAddr(host.As16(), 0, 17), Data: []byte("x")}, {Addr: b.Addr(), Data: []byte("good")}}
	before := packetsSent(t)
	a.Send(batch[:1])
	eventually(t, "the host has a route", func() bool { return packetsSent(t) > before })
	// IPv4 would assume that the host is on the link, so the test uses IPv6.
	run(t, "ip", "route", "add", "unreachable", host.String())
	defer run(t, "ip", "route", "delete", "unreachable", host.String())
	received := 0
	eventually(t, "the good datagrams get through", func() bool {
		a.Receive()
		a.Send(batch)
		received += len(b.Receive())
		return received >= 100
	})
}

func TestVMRoutesAreRenewedWithoutLossAndThenFreed(t *testing.T) {
	a, b := openVerbs(t), openVerbs(t)
	exchange := func() (retired int) {
		a.Send([]fabric.Datagram{{Addr: b.Addr(), Data: []byte("x")}})
		fabrictest.Collect(t, b, 1)
		_, retired = fabric.CountRoutes(a)
		return retired
	}
	exchange()
	eventually(t, "a route is replaced", func() bool { fabric.SetRouteAge(a, time.Hour); return exchange() > 0 })
	eventually(t, "the old route is freed", func() bool { return exchange() == 0 })
	eventually(t, "the unused route is dropped", func() bool {
		fabric.SetRouteAge(a, time.Hour)
		live, _ := fabric.CountRoutes(a)
		return live == 0
	})
}

func TestVMSignalBreaksTheQueuePair(t *testing.T) {
	a, b := openVerbs(t), openVerbs(t)
	awaitBothWays(t, a, b)
	fabric.SetRouteAge(a, -time.Hour) // so that only a restart drops the route
	if err := syscall.Kill(os.Getpid(), syscall.SIGUSR1); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the queue pair restarts", func() bool { live, _ := fabric.CountRoutes(a); return live == 0 })
	awaitBothWays(t, a, b)
}

func TestVMInspectFindsNothingLacking(t *testing.T) {
	host := fabric.Inspect()
	if len(host.Lacks) != 0 || len(host.Ports) != 1 || host.Ports[0].Device != rdmaDevice || !host.Ports[0].Active {
		t.Errorf("Inspect returned %+v", host)
	}
}

// The limit does not bind root, so the test runs itself again as another user.
func TestVMLittleLockedMemoryNamesTheRemedy(t *testing.T) {
	if os.Geteuid() == 0 {
		child := exec.Command("/proc/self/exe", "-test.run", "^"+t.Name()+"$")
		child.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
		if out, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return
	}
	limit := func(bytes uint64) {
		if err := unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: bytes, Max: bytes}); err != nil {
			t.Fatal(err)
		}
	}
	limit(4 << 20)
	openVerbs(t)
	limit(64 << 10)
	_, err := fabric.OpenVerbs(fabric.VerbsOptions{})
	wantError(t, err, "64 KiB", "ulimit -l", "LimitMEMLOCK")
	if lacks := fabric.Inspect().Lacks; len(lacks) != 1 || lacks[0].Error() != err.Error() {
		t.Errorf("Inspect found %v", lacks)
	}
}
