package pmem

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// fakeSysfs makes files from their paths and contents. Contents that start with "->" make a link.
func fakeSysfs(t *testing.T, files map[string]string) sysfs {
	root := t.TempDir()
	for name, content := range files {
		path := filepath.Join(root, name)
		err := os.MkdirAll(filepath.Dir(path), 0o700)
		if target, isLink := strings.CutPrefix(content, "->"); err == nil && isLink {
			err = os.Symlink(filepath.Join(root, target), path)
		} else if err == nil {
			err = os.WriteFile(path, []byte(content+"\n"), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return sysfs(root)
}

func TestShutdownStampCountsOnlyTheDevicesOwnDIMMs(t *testing.T) {
	root := fakeSysfs(t, map[string]string{
		"devices/ndbus0/region0/mapping0":             "nmem0,0,1024,0",
		"devices/ndbus0/region0/mapping1":             "nmem1,0,1024,1",
		"devices/ndbus0/region0/mappings":             "2",
		"devices/ndbus0/region0/pfn0.1/block/pmem0/x": "",
		"devices/ndbus0/region1/mapping0":             "nmem3,0,1024,0",
		"devices/ndbus0/region1/dax1.0/x":             "",
		"devices/virtual/dm-0/slaves/pmem0":           "->devices/ndbus0/region0/pfn0.1/block/pmem0",
		"devices/virtual/vda/x":                       "",
		"bus/nd/devices/nmem0/nfit/dirty_shutdown":    "3",
		"bus/nd/devices/nmem1/nfit/dirty_shutdown":    "4",
		"bus/nd/devices/nmem2/nfit/dirty_shutdown":    "100",
	})
	for device, want := range map[string]uint64{
		"ndbus0/region0/pfn0.1/block/pmem0": 8, "virtual/dm-0": 8, "ndbus0/region1/dax1.0": 0, "virtual/vda": 0, "absent": 0,
	} {
		if got := root.dimms(regionsOf(filepath.Join(string(root), "devices", device))).Stamp; got != want {
			t.Errorf("%s: stamp %d, want %d", device, got, want)
		}
	}
}

func TestDIMMsAreKnownByTheirIdsAndFlags(t *testing.T) {
	read := func(first, second map[string]string) DIMMs {
		files := map[string]string{"region0/mapping0": "nmem0,0,1,0", "region0/mapping1": "nmem1,0,1,1"}
		for i, attributes := range []map[string]string{first, second} {
			for name, text := range attributes {
				files[fmt.Sprint("bus/nd/devices/nmem", i, "/", name)] = text
			}
		}
		root := fakeSysfs(t, files)
		return root.dimms([]string{filepath.Join(string(root), "region0")})
	}
	a, b, c := map[string]string{"nfit/id": "a"}, map[string]string{"nfit/id": "b"}, map[string]string{"cxl/id": "c"}
	if read(a, b) != read(b, a) || read(a, b) == read(a, c) || read(a, c) == read(a, nil) || read(nil, nil).Identity == 0 {
		t.Error("the identity does not follow the set of ids")
	}
	for flags, want := range map[string][2]bool{"smart_notify ": {}, "flush_fail ": {true, false}, "save_fail ": {false, true}, "restore_fail ": {false, true}} {
		if d := read(a, map[string]string{"nfit/flags": flags}); [2]bool{d.FlushFailed, d.SaveFailed} != want {
			t.Errorf("%s: %+v", flags, d)
		}
	}
	if d := read(a, map[string]string{"nfit/flags": "flush_fail ", "nfit/dirty_shutdown": "3"}); d.FlushFailed {
		t.Error("the flag counts although there is a count")
	}
}

func TestCachesPersistOnlyIfEveryRegionSaysSo(t *testing.T) {
	for _, c := range [][3]string{
		{"cpu_cache", "cpu_cache", "cpu_cache"},
		{"cpu_cache", "memory_controller", "memory_controller"},
		{"memory_controller", "cpu_cache", "memory_controller"},
		{"cpu_cache", "", ""},
	} {
		root := fakeSysfs(t, map[string]string{
			"bus/nd/devices/region0/persistence_domain": c[0], "bus/nd/devices/region1/persistence_domain": c[1],
		})
		if got := root.persistenceDomain(); got != c[2] {
			t.Errorf("%q: domain %q", c, got)
		}
	}
}

func TestInspectNamesARemedyAndLeavesNothing(t *testing.T) {
	if flushName == "" {
		t.Skip("this build has no DAX")
	}
	for remedy, files := range map[string]map[string]string{
		"no persistent memory":             nil,
		"ndctl create-namespace --mode":    {"bus/nd/devices/region0/size": "1"},
		"--data /dev/dax0.0":               {"bus/dax/devices/dax0.0": "->devices/ndbus0/region0/dax0.0", "devices/ndbus0/region0/dax0.0/size": "4096"},
		"mount -o dax=always /dev/pmem0":   {"block/pmem0/size": "8", "block/pmem0/queue/dax": "1"},
		"/dev/pmem0 is in raw mode":        {"block/pmem0/size": "8", "block/pmem0/queue/dax": "0"},
		"/dev/pmem0s is in sector mode, w": {"block/pmem0s/size": "8"},
	} {
		dir := t.TempDir()
		h := fakeSysfs(t, files).inspect(filepath.Join(dir, "not", "yet.rmw"))
		named := slices.ContainsFunc(h.Remedies, func(r string) bool { return strings.Contains(r, remedy) })
		if left, _ := os.ReadDir(dir); !named || h.DAX || h.Path != dir || h.FileSystem == "" || len(left) > 0 {
			t.Errorf("want %q, got %+v, and %v is left", remedy, h, left)
		}
	}
}
