package fabric

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/fstest"
)

// sysfs describes a RoCE adapter whose second port is down, and one for InfiniBand.
func sysfs(withInfiniBand bool) fstest.MapFS {
	files := fstest.MapFS{}
	port := func(dir, state, layer string, gids ...string) {
		files[dir+"/state"] = &fstest.MapFile{Data: []byte(state + "\n")}
		files[dir+"/link_layer"] = &fstest.MapFile{Data: []byte(layer + "\n")}
		for i, gid := range gids {
			addr, kind, _ := strings.Cut(gid, " ")
			files[fmt.Sprint(dir, "/gids/", i)] = &fstest.MapFile{Data: []byte(netip.MustParseAddr(addr).StringExpanded() + "\n")}
			files[fmt.Sprint(dir, "/gid_attrs/types/", i)] = &fstest.MapFile{Data: []byte(kind + "\n")}
		}
	}
	port("mlx5_0/ports/1", "4: ACTIVE", "Ethernet", "fe80::1 IB/RoCE v1", "fe80::1 RoCE v2", "::",
		"::ffff:10.0.0.1 IB/RoCE v1", "::ffff:10.0.0.1 RoCE v2", "::ffff:10.0.1.1 RoCE v2", "2001:db8::1 RoCE v2")
	port("mlx5_0/ports/2", "1: DOWN", "Ethernet", "::ffff:10.0.2.1 RoCE v2")
	if withInfiniBand {
		port("mlx5_1/ports/1", "4: ACTIVE", "InfiniBand", "fe80::2 IB/RoCE v1", "fe80::")
	}
	return files
}

func TestChoiceOfPortAndGID(t *testing.T) {
	ip := netip.MustParseAddr
	roce, both := readPorts(sysfs(false)), readPorts(sysfs(true))
	for _, c := range []struct {
		ports   []Port
		options VerbsOptions
		want    string
	}{
		{both, VerbsOptions{IP: ip("10.0.0.1")}, "mlx5_0/1/4"},
		{both, VerbsOptions{IP: ip("10.0.1.1")}, "mlx5_0/1/5"},
		{both, VerbsOptions{IP: ip("2001:db8::1")}, "mlx5_0/1/6"},
		{both, VerbsOptions{IP: ip("10.9.9.9")}, "mlx5_1/1/0"},
		{both, VerbsOptions{IP: ip("10.9.9.9"), Device: "mlx5_0"}, "mlx5_0/1/4"},
		{roce, VerbsOptions{}, "mlx5_0/1/4"},
		{roce, VerbsOptions{IP: ip("127.0.0.1")}, "mlx5_0/1/4"},
		{roce, VerbsOptions{IP: ip("10.0.0.1"), GIDIndex: new(0)}, "mlx5_0/1/0"},
		{roce, VerbsOptions{GIDIndex: new(2)}, "no active RDMA port has a GID at index 2; choose among mlx5_0 port 1 (GID 0 is fe80::1"},
		{roce, VerbsOptions{IP: ip("10.0.2.1")}, "address 10.0.2.1; use an address of the RDMA interface"},
		{roce, VerbsOptions{Port: 2}, "no RDMA port is active: mlx5_0 port 2 (down"},
		{roce, VerbsOptions{Device: "mlx4_0"}, `device "mlx4_0" and port 0; choose among mlx5_0`},
		{nil, VerbsOptions{}, "scripts/soft-roce up"},
	} {
		port, gid, lack := c.options.choose(c.ports)
		got := fmt.Sprintf("%s/%d/%d", port.Device, port.Number, gid.Index)
		if lack != nil {
			got = lack.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v gave %q, want %q", c.options, got, c.want)
		}
	}
}

func TestOpenVerbsNamesTheRemedy(t *testing.T) {
	_, err := OpenVerbs(VerbsOptions{Device: "absent"})
	if err == nil || strings.Contains(err.Error(), "-tags verbs") == VerbsBuilt {
		t.Errorf("with VerbsBuilt = %v the error is %v", VerbsBuilt, err)
	}
}
