//go:build !linux

package main

import "syscall"

// dieWithThread does nothing, as only Linux can signal a process when its parent dies.
func dieWithThread(*syscall.SysProcAttr) {}
