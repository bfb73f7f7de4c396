package pmem

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// sysfs is the directory in which Linux describes NVDIMMs. What cannot be read there counts as absent.
type sysfs string

const hostSysfs sysfs = "/sys"

const cpuCacheDomain = "cpu_cache"

func (root sysfs) glob(pattern string) []string {
	matches, _ := filepath.Glob(filepath.Join(string(root), pattern))
	return matches
}

func attribute(dir, name string) string {
	b, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSpace(string(b))
}

// deviceOf is the directory of the character device itself, or of the block device under a file.
func (root sysfs) deviceOf(info fs.FileInfo) string {
	stat := info.Sys().(*syscall.Stat_t)
	kind, number := "block", stat.Dev
	if info.Mode()&fs.ModeCharDevice != 0 {
		kind, number = "char", stat.Rdev
	}
	wide := uint64(number) //nolint:unconvert // It is narrower on macOS.
	return fmt.Sprintf("%s/dev/%s/%d:%d", root, kind, unix.Major(wide), unix.Minor(wide))
}

func (root sysfs) isDAXDevice(info fs.FileInfo) bool {
	if info.Mode()&fs.ModeCharDevice == 0 {
		return false
	}
	subsystem, _ := os.Readlink(filepath.Join(root.deviceOf(info), "subsystem"))
	return filepath.Base(subsystem) == "dax"
}

func (root sysfs) deviceSize(info fs.FileInfo) (int64, error) {
	size, err := strconv.ParseInt(attribute(root.deviceOf(info), "size"), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("has no size in %s; is sysfs mounted?", root.deviceOf(info))
	}
	return size, nil
}

// regionsUnder lists the NVDIMM regions that hold a file or a device.
func (root sysfs) regionsUnder(info fs.FileInfo) []string { return regionsOf(root.deviceOf(info)) }

func regionsOf(device string) []string {
	device, err := filepath.EvalSymlinks(device)
	if err != nil {
		return nil
	}
	for dir := device; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if strings.HasPrefix(filepath.Base(dir), "region") && strings.HasPrefix(filepath.Base(filepath.Dir(dir)), "ndbus") {
			return []string{dir}
		}
	}
	// A device-mapper volume lies on other devices.
	var regions []string
	for _, lower := range sysfs(device).glob("slaves/*") {
		regions = append(regions, regionsOf(lower)...)
	}
	return regions
}

// dimms describes the NVDIMMs of these regions.
func (root sysfs) dimms(regions []string) (d DIMMs) {
	if len(regions) == 0 {
		return d
	}
	var ids []string
	for _, region := range regions {
		for _, dimm := range root.dimmsOf(region) {
			// Names such as nmem0 change from boot to boot. Without an id, the cookie of the region stands for its DIMMs.
			ids = append(ids, cmp.Or(firmwareAttribute(dimm, "id"), attribute(region, "set_cookie")))
			count, err := strconv.ParseUint(firmwareAttribute(dimm, "dirty_shutdown"), 10, 64)
			if err == nil {
				d.Stamp = max(d.Stamp, 1) + count
			}
			d.FlushFailed = d.FlushFailed || err != nil && hasFlag(dimm, "flush_fail")
			d.SaveFailed = d.SaveFailed || hasFlag(dimm, "save_fail") || hasFlag(dimm, "restore_fail")
		}
	}
	slices.Sort(ids)
	d.Identity = xxh3.HashString(strings.Join(slices.Compact(ids), " ")) | 1
	return d
}

// persistenceDomain is the weakest domain of the host's regions, or empty if one names none.
func (root sysfs) persistenceDomain() (weakest string) {
	for _, region := range root.glob("bus/nd/devices/region*") {
		domain := attribute(region, "persistence_domain")
		if domain == "" {
			return ""
		}
		if weakest == "" || domain != cpuCacheDomain {
			weakest = domain
		}
	}
	return weakest
}
