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
		files["mlx5_1/ports/1/pkeys/0"] = &fstest.MapFile{Data: []byte("0xffff\n")}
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
		{roce, VerbsOptions{Partition: 0x8001}, "RoCE, which has no partitions"},
		{nil, VerbsOptions{}, "scripts/soft-roce up"},
	} {
		at, lack := c.options.choose(c.ports, nil)
		got := fmt.Sprintf("%s/%d/%d", at.port.Device, at.port.Number, at.gid.Index)
		if lack != nil {
			got = lack.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v gave %q, want %q", c.options, got, c.want)
		}
	}
}

func textFiles(texts map[string]string) fstest.MapFS {
	files := fstest.MapFS{}
	for name, text := range texts {
		files[name] = &fstest.MapFile{Data: []byte(text + "\n")}
	}
	return files
}

func TestChoiceOnInfiniBand(t *testing.T) {
	texts := map[string]string{}
	for number, keys := range map[int]string{1: "0x7fff 0x0000 0x0002", 2: "0x7fff 0x0001 0x8001 0x8002", 3: "0xffff"} {
		dir := fmt.Sprint("mlx5_0/ports/", number)
		texts[dir+"/state"], texts[dir+"/link_layer"] = "4: ACTIVE", "InfiniBand"
		texts[dir+"/gids/0"], texts[dir+"/gids/1"] = fmt.Sprint("fec0::aa:", number), "fec0::"
		for index, key := range strings.Fields(keys) {
			texts[fmt.Sprint(dir, "/pkeys/", index)] = key
		}
	}
	texts["mlx5_0/ports/3/state"] = "2: INIT"
	ports := readPorts(textFiles(texts))
	// The interface's address may date from before the subnet manager set the prefix.
	on := func(port int, key string) *ipoib {
		return readIPoIB(textFiles(map[string]string{
			"ib0/address":   fmt.Sprintf("00:00:10:49:fe:80:00:00:00:00:00:00:00:00:00:00:00:aa:00:%02d", port),
			"ib0/broadcast": "00:ff:ff:ff:ff:12:40:1b:" + key + ":00:00:00:00:00:00:ff:ff:ff:ff",
		}), "ib0")
	}
	for _, c := range []struct {
		options VerbsOptions
		under   *ipoib
		want    string
	}{
		{VerbsOptions{}, nil, "port 2, index 2, 0x8001."},
		{VerbsOptions{Port: 1}, nil, "port 1, index 0, 0x7fff (limited)."},
		{VerbsOptions{Partition: 2}, nil, "port 2, index 3, 0x8002."},
		{VerbsOptions{}, on(2, "80:02"), "port 2, index 3, 0x8002."},
		{VerbsOptions{}, on(1, "80:02"), "port 1, index 2, 0x0002 (limited)."},
		{VerbsOptions{Partition: 0x8001}, on(2, "80:02"), "port 2, index 2, 0x8001."},
		{VerbsOptions{Port: 2}, on(1, "80:02"), "port 2, index 2, 0x8001."},
		{VerbsOptions{}, on(3, "ff:ff"), "no RDMA port is active: mlx5_0 port 3"},
		{VerbsOptions{}, on(1, "80:01"), "port 1 is not a member of partition 0x8001, which is that of ib0"},
		{VerbsOptions{Partition: 0x8009, Port: 1}, nil, "one of [0x7fff (limited) 0x0002 (limited)]"},
	} {
		at, lack := c.options.choose(ports, c.under)
		got := fmt.Sprintf("port %d, index %d, %s.", at.port.Number, at.partition.Index, at.partition)
		if lack != nil {
			got = lack.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v under %+v gave %q, want %q", c.options, c.under, got, c.want)
		}
	}
	if ethernet := readIPoIB(textFiles(map[string]string{"e/address": "02:00:00:00:00:01", "e/broadcast": "ff:ff:ff:ff:ff:ff"}), "e"); ethernet != nil {
		t.Errorf("an Ethernet interface reads as %+v", ethernet)
	}
}

func TestAdaptersWithoutSuitableQueuePairsAreNamed(t *testing.T) {
	for want, texts := range map[string]map[string]string{
		"Elastic Fabric Adapter (EFA), which is not supported": {"a/device/uevent": "DRIVER=efa\nPCI_CLASS=20000", "a/ports/1/link_layer": "Unknown"},
		"iWARP, which has no datagram queue pairs; switch it":  {"a/node_type": "4: RNIC", "a/ports/1/link_layer": "Ethernet"},
		"neither RoCE nor InfiniBand":                          {"a/ports/1/link_layer": "Unknown"},
	} {
		texts["a/ports/1/state"], texts["a/ports/1/gids/0"] = "4: ACTIVE", "fe80::1"
		ports := readPorts(textFiles(texts))
		if _, lack := (VerbsOptions{GIDIndex: new(0)}).choose(ports, nil); lack == nil || !strings.Contains(lack.Error(), want) {
			t.Errorf("got %v, want %q", lack, want)
		}
		if at, lack := (VerbsOptions{}).choose(append(ports, readPorts(sysfs(false))...), nil); lack != nil || at.port.Device != "mlx5_0" {
			t.Errorf("beside a RoCE adapter: %v, %v", at.port, lack)
		}
	}
}

func TestOptionsOutOfRangeNameTheirFlag(t *testing.T) {
	for flag, all := range map[string][]VerbsOptions{
		"--rdma-partition":     {{Partition: -1}, {Partition: 0x8000}, {Partition: 0x10001}},
		"--rdma-service-level": {{ServiceLevel: -1}, {ServiceLevel: 16}},
		"--rdma-traffic-class": {{TrafficClass: -1}, {TrafficClass: 256}},
	} {
		for _, o := range all {
			if err := o.Check(); err == nil || !strings.Contains(err.Error(), flag) {
				t.Errorf("%+v: %v", o, err)
			}
		}
	}
}

func TestOpenVerbsNamesTheRemedy(t *testing.T) {
	_, err := OpenVerbs(VerbsOptions{Device: "absent"})
	if err == nil || strings.Contains(err.Error(), "-tags verbs") == VerbsBuilt {
		t.Errorf("with VerbsBuilt = %v the error is %v", VerbsBuilt, err)
	}
}

func TestLockedMemoryMustSufficeForEveryLoop(t *testing.T) {
	for _, c := range []struct {
		limit int64
		loops int
		want  string
	}{
		{-1, 8, ""},
		{4 << 20, 1, ""},
		{8 << 20, 2, ""},
		{64 << 10, 1, "may lock 64 KiB; raise"},
		{8 << 20, 3, "may lock 8192 KiB, but a replica's 3 loops need an endpoint each, or 12288 KiB in all; raise"},
	} {
		lack := lockedMemoryLack(c.limit, c.loops)
		if (lack == nil) != (c.want == "") || lack != nil && !strings.Contains(lack.Error(), c.want) {
			t.Errorf("%d loops within %d bytes: %v; want %q", c.loops, c.limit, lack, c.want)
		}
	}
}
