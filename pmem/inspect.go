package pmem

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
)

// Host is what a machine offers for persistent memory.
type Host struct {
	// FlushInstruction writes cache lines back. It is empty if this build knows none for the CPU.
	FlushInstruction string `json:"flush_instruction"`
	// Path is what was examined: the given path, or the nearest directory above it that exists.
	Path       string `json:"path"`
	FileSystem string `json:"file_system"`
	// DAX says that a data file at Path gets DAX durability.
	DAX bool `json:"dax"`
	// Volatile says why the memory under Path loses its data with the power, if it does.
	Volatile string `json:"volatile,omitempty"`
	// PersistenceDomain is "cpu_cache" (no flush is needed), "memory_controller", or empty if the platform does not say.
	PersistenceDomain string   `json:"persistence_domain"`
	Devices           []Device `json:"devices"`
	// Remedies name each lack, and the command that mends it.
	Remedies []string `json:"remedies"`
}

// Device is a piece of memory that the kernel offers for DAX.
type Device struct {
	Path string `json:"path"`
	// Mode is "devdax", or for a block device "fsdax", "raw" or "sector".
	Mode  string `json:"mode"`
	Bytes int64  `json:"bytes"`
	// Volatile says why the device loses its data with the power. It is empty for persistent memory.
	Volatile string `json:"volatile,omitempty"`
}

// Inspect looks at the host, and at the place where a data file is or would
// be; an empty path means the current directory. To test a directory, it
// creates a file there and removes it.
func Inspect(path string) Host { return hostSysfs.inspect(path) }

func (root sysfs) inspect(path string) Host {
	h := Host{
		FlushInstruction: flushName, Path: filepath.Clean(path),
		PersistenceDomain: root.persistenceDomain(), Devices: root.devices(), Remedies: []string{},
	}
	err := root.probe(&h)
	persistent := slices.DeleteFunc(slices.Clone(h.Devices), func(d Device) bool { return d.Volatile != "" })
	switch {
	case flushName == "":
		h.DAX = false
		h.Remedies = append(h.Remedies, "this build cannot flush this CPU's caches: use --durability page")
	case err != nil:
		h.Remedies = append(h.Remedies, fmt.Sprintf("%v: choose another path, or give this user access with `chown USER PATH`", err))
	case h.DAX:
	case h.Volatile != "":
		h.Remedies = append(h.Remedies, fmt.Sprintf("%s %s", h.Path, notDurable(h.Volatile)))
	case len(persistent) > 0:
		for _, d := range persistent {
			h.Remedies = append(h.Remedies, d.remedy())
		}
	case slices.ContainsFunc(root.glob("bus/nd/devices/region*"), func(region string) bool { return root.volatileRegion(region) == "" }):
		h.Remedies = append(h.Remedies, "the NVDIMMs have no namespace: run `ndctl create-namespace --mode fsdax`")
	default:
		h.Remedies = append(h.Remedies, "no persistent memory was found: --durability page works on any disk; if NVDIMMs are fitted, run `modprobe nfit` and `ndctl list --regions`")
	}
	return h
}

func (root sysfs) probe(h *Host) error {
	info, err := os.Stat(h.Path)
	for os.IsNotExist(err) && h.Path != filepath.Dir(h.Path) {
		h.Path = filepath.Dir(h.Path)
		info, err = os.Stat(h.Path)
	}
	var f *os.File
	switch {
	case err != nil:
	case info.IsDir():
		if f, err = os.CreateTemp(h.Path, ".rmwpaxos-probe"); err == nil {
			defer func() { _ = os.Remove(f.Name()) }()
		}
	case info.Mode().IsRegular() || root.isDAXDevice(info):
		f, err = os.OpenFile(h.Path, os.O_RDWR, 0)
	default:
		err = fmt.Errorf("%s is neither a regular file nor a DAX device", h.Path)
	}
	if err != nil {
		return err
	}
	if root.isDAXDevice(info) {
		h.FileSystem, h.DAX = "device DAX", true
	} else {
		h.FileSystem, h.DAX = fileSystemOf(f), grantsDAX(f)
	}
	h.Volatile = root.volatileUnder(info)
	h.DAX = h.DAX && h.Volatile == ""
	return f.Close()
}

func (root sysfs) devices() []Device {
	devices := []Device{}
	add := func(dir, mode string, unit int64) {
		if size, _ := strconv.ParseInt(attribute(dir, "size"), 10, 64); size > 0 {
			devices = append(devices, Device{Path: "/dev/" + filepath.Base(dir), Mode: mode, Bytes: size * unit, Volatile: root.volatileDevice(dir, mode == "devdax")})
		}
	}
	for _, dir := range root.glob("bus/dax/devices/dax*") {
		add(dir, "devdax", 1)
	}
	for _, dir := range root.glob("block/pmem*") {
		switch {
		case attribute(dir, "queue/dax") == "1":
			add(dir, "fsdax", sectorSize)
		case dir[len(dir)-1] == 's':
			add(dir, "sector", sectorSize)
		default:
			add(dir, "raw", sectorSize)
		}
	}
	return devices
}

func (d Device) remedy() string {
	switch d.Mode {
	case "devdax":
		return fmt.Sprintf("this path has no DAX, but %s does: use `--data %[1]s`", d.Path)
	case "fsdax":
		return fmt.Sprintf("this path has no DAX, but %s can: run `mount -o dax=always %[1]s DIR` and put --data there", d.Path)
	}
	return fmt.Sprintf("%s is in %s mode, without DAX: `ndctl create-namespace --force --reconfig NAMESPACE --mode fsdax` converts it, and erases it", d.Path, d.Mode)
}
