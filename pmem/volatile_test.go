package pmem

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"
)

func TestOnlyPersistentDAXDevicesAreRecommended(t *testing.T) {
	if flushName == "" {
		t.Skip("this build has no DAX")
	}
	const region = "sys/devices/ndbus0/region0"
	e820 := func(cmdline string) map[string]string {
		return map[string]string{"sys/devices/ndbus0/provider": "e820", "proc/cmdline": cmdline}
	}
	flags := func(text string) map[string]string {
		return map[string]string{region + "/mapping0": "nmem0,0,1,0", region + "/devtype": "nd_pmem", "sys/bus/nd/devices/nmem0/nfit/flags": text}
	}
	for _, c := range []struct {
		parent   string
		more     map[string]string
		volatile string
	}{
		{region, flags("smart_notify "), ""},
		{"sys/devices/platform/ACPI0017:00/root0/nvdimm-bridge0/ndbus0/region0", nil, ""},
		{region, e820("quiet memmap=64K$0x18690000"), ""},
		{"sys/devices/platform/hmem.0", nil, "ordinary RAM"},
		{"sys/devices/platform/ACPI0017:00/root0/decoder0.0/region0/dax_region0", nil, "volatile CXL"},
		{region, map[string]string{region + "/devtype": "nd_volatile"}, "region volatile"},
		{region, e820("quiet memmap=4G!12G"), "memmap"},
		{region, map[string]string{"sys/devices/ndbus0/provider": "virtio-pmem"}, "virtio-pmem"},
		{region, flags("not_armed smart_notify "), "nmem0 is not armed"},
	} {
		files := map[string]string{c.parent + "/dax0.0/size": "4096", "sys/bus/dax/devices/dax0.0": "->" + c.parent + "/dax0.0"}
		maps.Copy(files, c.more)
		h := sysfs(filepath.Join(string(fakeSysfs(t, files)), "sys")).inspect(t.TempDir())
		why, recommended := h.Devices[0].Volatile, strings.Contains(strings.Join(h.Remedies, ""), "/dev/dax0.0")
		if !strings.Contains(why, c.volatile) || (why == "") != (c.volatile == "") || recommended != (why == "") {
			t.Errorf("%s with %v: want volatile %q, got %+v", c.parent, c.more, c.volatile, h)
		}
	}
}
