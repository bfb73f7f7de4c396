//go:build !linux

package loop

import "errors"

// CheckCPU returns an error, since no loop can be pinned here.
func CheckCPU(cpu int) error { return pin(cpu) }

func pin(int) error { return errors.New("pinning needs Linux") }
