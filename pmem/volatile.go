package pmem

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
)

// reservedRAM matches the kernel parameter that makes ordinary memory pose as persistent, as in memmap=4G!12G.
var reservedRAM = regexp.MustCompile(`\bmemmap=\S*!`)

func notDurable(why string) error {
	return fmt.Errorf("is not durable, because %s; put the data on persistent memory or a disk, or accept its loss with --durability volatile", why)
}

// volatileUnder says why the DAX memory under a file or a device loses its data with the power.
// It is empty for persistent memory, and for what is no DAX memory at all.
func (root sysfs) volatileUnder(info fs.FileInfo) string {
	return root.volatileDevice(root.deviceOf(info), root.isDAXDevice(info))
}

// volatileDevice takes a device's directory. All persistent memory, CXL's too, lies in a region of the NVDIMM subsystem.
func (root sysfs) volatileDevice(device string, isDAXDevice bool) string {
	regions := regionsOf(device)
	if isDAXDevice && len(regions) == 0 {
		if resolved, _ := filepath.EvalSymlinks(device); strings.Contains(resolved, "/decoder") {
			return "it is volatile CXL memory"
		}
		return "it is ordinary RAM"
	}
	for _, region := range regions {
		// The host keeps such memory in its page cache until a sync, which a file has and a device lacks.
		if isDAXDevice && providerOf(region) == "virtio-pmem" {
			return "virtio-pmem needs a file system to sync it"
		}
		if why := root.volatileRegion(region); why != "" {
			return why
		}
	}
	return ""
}

func (root sysfs) volatileRegion(region string) string {
	switch {
	case attribute(region, "devtype") == "nd_volatile":
		return "the firmware calls its region volatile"
	case providerOf(region) == "e820" && reservedRAM.MatchString(attribute(string(root), "../proc/cmdline")):
		return "it is ordinary RAM that the kernel parameter memmap has set aside"
	}
	for _, dimm := range root.dimmsOf(region) {
		if hasFlag(dimm, "not_armed") {
			return "the NVDIMM " + filepath.Base(dimm) + " is not armed to save its contents"
		}
	}
	return ""
}

func providerOf(region string) string {
	region, _ = filepath.EvalSymlinks(region)
	return attribute(filepath.Dir(region), "provider")
}

// dimmsOf lists the directories of the NVDIMMs over which a region is spread.
func (root sysfs) dimmsOf(region string) (dimms []string) {
	for _, mapping := range sysfs(region).glob("mapping[0-9]*") {
		name, _, _ := strings.Cut(attribute(mapping, ""), ",")
		dimms = append(dimms, filepath.Join(string(root), "bus/nd/devices", name))
	}
	return dimms
}

// firmwareAttribute reads what an NVDIMM has in the directory of its kind of firmware: nfit, papr or cxl.
func firmwareAttribute(dimm, name string) string {
	for _, kind := range []string{"nfit", "papr", "cxl"} {
		if text := attribute(dimm, kind+"/"+name); text != "" {
			return text
		}
	}
	return ""
}

func hasFlag(dimm, flag string) bool { return strings.Contains(firmwareAttribute(dimm, "flags"), flag) }
