//go:build integration && linux

package network_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

const (
	patience = time.Minute
	// timeout is that of a request. It is long for the sake of busy machines, and the faults last longer still.
	timeout = 5 * time.Second
)

var (
	overIPv4 = netip.MustParsePrefix("10.0.0.0/24")
	overIPv6 = netip.MustParsePrefix("fd00::/64")
)

// network is a switch with hosts on it. The test's own process is one more, at the first address.
type network struct {
	t       *testing.T
	dir     string
	keyFile string
	hosts   []*host
}

// host is a network namespace, which lasts as long as the process that holds it.
type host struct {
	name    string
	ip      netip.Addr
	holder  string
	replica *exec.Cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *network) run(input string, words ...string) string {
	n.t.Helper()
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	if err != nil {
		n.t.Fatalf("%s: %v: %s", strings.Join(words, " "), err, output)
	}
	return string(output)
}

func (n *network) spawn(cmd *exec.Cmd, cloneFlags uintptr) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: cloneFlags, Pdeathsig: syscall.SIGKILL}
	must(n.t, cmd.Start())
	n.t.Cleanup(func() { kill(cmd) })
}

func kill(cmd *exec.Cmd) { _, _ = cmd.Process.Kill(), cmd.Wait() }

func (h *host) inside(words ...string) []string {
	return append([]string{"nsenter", "--net", "--target", h.holder}, words...)
}

func (h *host) at(port uint16) string { return netip.AddrPortFrom(h.ip, port).String() }
func (h *host) addr() string          { return h.at(6380) }

func newNetwork(t *testing.T, prefix netip.Prefix, hosts, mtu int) *network {
	dir := t.TempDir()
	must(t, os.Chmod(filepath.Dir(dir), 0o755))
	must(t, os.Chmod(dir, 0o777))
	n, ip := &network{t: t, dir: dir}, prefix.Addr().Next()
	// Without gso_max_segs, TCP's packets would pass any port in one piece.
	n.run(fmt.Sprintf(`link set lo up
		link add name hub up type bridge
		link set hub mtu %d address 02:00:00:00:00:01
		address add %s/%d dev hub nodad`, mtu, ip, prefix.Bits()), "ip", "-batch", "-")
	t.Cleanup(func() { n.run("", "ip", "link", "delete", "hub") })
	for i := range hosts {
		ip = ip.Next()
		holder := exec.Command("sleep", "infinity")
		n.spawn(holder, syscall.CLONE_NEWNET)
		h := &host{name: fmt.Sprint("host", i), ip: ip, holder: strconv.Itoa(holder.Process.Pid)}
		n.run(fmt.Sprintf("link add name %s up mtu %d master hub type veth peer name eth0 netns %s", h.name, mtu, h.holder), "ip", "-batch", "-")
		t.Cleanup(func() { n.run("", "ip", "link", "delete", h.name) })
		n.run(fmt.Sprintf(`link set lo up
			link set eth0 up mtu %d gso_max_segs 1
			address add %s/%d dev eth0 nodad`, mtu, ip, prefix.Bits()), h.inside("ip", "-batch", "-")...)
		n.hosts = append(n.hosts, h)
	}
	return n
}

// carryUpTo makes the switch drop larger packets. No host hears of it.
func (n *network) carryUpTo(mtu int) {
	for _, h := range n.hosts {
		n.run("", "ip", "link", "set", h.name, "mtu", strconv.Itoa(mtu))
	}
}

func (n *network) useKey() {
	n.keyFile = filepath.Join(n.dir, "key")
	n.run("", asNobody(*binary, "keygen", n.keyFile)...)
}

func asNobody(words ...string) []string {
	return append([]string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=KILL"}, words...)
}

// found starts a replica on each host, and waits until all vote.
func (n *network) found(flags ...string) {
	n.t.Helper()
	for _, h := range n.hosts {
		n.start(h, flags...)
	}
	n.awaitVoters()
}

func (n *network) start(h *host, flags ...string) {
	var join []string
	for _, other := range n.hosts {
		join = append(join, other.at(7946))
	}
	if n.keyFile != "" {
		flags = append(flags, "--key-file", n.keyFile)
	}
	words := h.inside(asNobody(slices.Concat([]string{
		*binary, "serve", "--insecure", "--name", h.name, "--data", filepath.Join(n.dir, h.name), "--durability", "volatile",
		"--registers", "8192", "--listen", h.addr(), "--gossip", h.at(7946), "--join", strings.Join(join, ","),
		"--bootstrap", strconv.Itoa(len(n.hosts)), "--timeout", timeout.String(),
	}, flags)...)...)
	var log bytes.Buffer
	n.t.Cleanup(func() {
		if n.t.Failed() {
			n.t.Logf("log of %s:\n%s", h.name, &log)
		}
	})
	h.replica = exec.Command(words[0], words[1:]...)
	h.replica.Stderr = &log
	n.spawn(h.replica, 0)
}

func (n *network) awaitVoters() {
	n.t.Helper()
	n.awaitMembers("all vote", func(m admin.Member) bool { return m.Voting })
}

// awaitPackets waits until each replica sends its peers IP packets of one size.
func (n *network) awaitPackets(size int, narrowed bool) {
	n.t.Helper()
	n.awaitMembers(fmt.Sprint("packets have ", size, " bytes"), func(m admin.Member) bool {
		return m.Self || m.DatagramBytes == size-48 && m.Narrowed == narrowed
	})
}

// awaitMembers waits until something holds of every member, in the status of every replica.
func (n *network) awaitMembers(what string, holds func(admin.Member) bool) {
	n.t.Helper()
	for _, h := range n.hosts {
		n.await(h.name+" says that "+what, func() bool {
			status, err := admin.Endpoint{Addrs: []string{h.addr()}}.Status(n.t.Context())
			return err == nil && len(status.Members) == len(n.hosts) && !slices.ContainsFunc(status.Members, func(m admin.Member) bool { return !holds(m) })
		})
	}
}

func (n *network) await(what string, holds func() bool) {
	n.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("waited in vain until %s", what)
		}
	}
}

// udpCounter reads one of the kernel's counters for UDP over IPv4, in the namespace of a process.
func (n *network) udpCounter(pid, name string) int {
	n.t.Helper()
	snmp, err := os.ReadFile("/proc/" + pid + "/net/snmp")
	must(n.t, err)
	_, table, _ := strings.Cut(string(snmp), "\nUdp:")
	names, values, _ := strings.Cut(table, "\nUdp:")
	count, err := strconv.Atoi(strings.Fields(values)[slices.Index(strings.Fields(names), name)])
	must(n.t, err)
	return count
}
