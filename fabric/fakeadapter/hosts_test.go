//go:build verbs && cgo && linux && integration

package fakeadapter

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/fabric"
	"github.com/rmwpaxos/rmwpaxos/fabric/fabrictest"
)

const version1, version2 = "IB/RoCE v1", "RoCE v2"

// host is a fake sysfs, and the adapters that it describes.
type host struct {
	*testing.T
	root string
}

func newHost(t *testing.T) host {
	h := host{t, t.TempDir()}
	t.Setenv("SYSFS_PATH", h.root)
	reset()
	t.Cleanup(func() {
		if r := look(); r.violation != "" || r.objects != 0 {
			t.Errorf("the adapters saw %q, and %d of their objects are left", r.violation, r.objects)
		}
	})
	return h
}

// set changes a file under /sys/class at once, as the kernel would.
func (h host) set(name, text string) {
	path, draft := filepath.Join(h.root, "class", name), filepath.Join(h.root, "draft")
	for _, err := range []error{os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(draft, []byte(text+"\n"), 0o600), os.Rename(draft, path)} {
		if err != nil {
			h.Fatal(err)
		}
	}
}

// port is a directory under /sys/class.
type port struct {
	host
	dir string
}

func (p port) set(name, text string) { p.host.set(p.dir+"/"+name, text) }

func (p port) setGID(index int, addr, kind string) {
	p.set(fmt.Sprint("gid_attrs/types/", index), kind)
	p.set(fmt.Sprint("gids/", index), netip.AddrFrom16(netip.MustParseAddr(addr).As16()).StringExpanded())
}

func (p port) setPartitions(keys ...string) {
	for index, key := range keys {
		p.set(fmt.Sprint("pkeys/", index), key)
	}
}

func (h host) port(device string, d driver, number int, layer string, lid int) port {
	if number == 1 {
		add(device, d)
		h.set("infiniband/"+device+"/device/uevent", "DRIVER="+d.name)
	}
	p := port{h, fmt.Sprint("infiniband/", device, "/ports/", number)}
	p.set("state", "4: ACTIVE")
	p.set("link_layer", layer)
	p.set("lid", fmt.Sprint(lid))
	return p
}

// roce adds an adapter with one address, at the indexes 2 and 3. irdma reports LID 1 on Ethernet.
func (h host) roce(device string, d driver, ip string) port {
	p := h.port(device, d, 1, "Ethernet", 1)
	p.setGID(0, "fe80::1", version1)
	p.setGID(1, "fe80::1", version2)
	p.setGID(2, ip, version1)
	p.setGID(3, ip, version2)
	return p
}

func (h host) infiniBand(device string, number, lid int, keys ...string) port {
	p := h.port(device, mlx5, number, "InfiniBand", lid)
	p.setGID(0, fmt.Sprint("fe80::aa:", lid), version1)
	p.setPartitions(keys...)
	return p
}

func open(t *testing.T, o fabric.VerbsOptions) fabric.Fabric {
	t.Helper()
	f, err := fabric.OpenVerbs(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func at(ip string) fabric.VerbsOptions { return fabric.VerbsOptions{IP: netip.MustParseAddr(ip)} }

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func awaitTrouble(t *testing.T, f fabric.Fabric, want string) {
	t.Helper()
	eventually(t, "the fabric says "+want, func() bool {
		lack := fabric.Trouble(f)
		return lack != nil && strings.Contains(lack.Error(), want)
	})
}

func awaitBothWays(t *testing.T, a, b fabric.Fabric) {
	t.Helper()
	fabrictest.AwaitPath(t, a, b)
	fabrictest.AwaitPath(t, b, a)
}
