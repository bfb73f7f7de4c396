package loop

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// CheckCPU returns an error unless a loop can be pinned to a CPU.
func CheckCPU(cpu int) error {
	var allowed unix.CPUSet
	// The caller's thread is never a loop's, which the main thread may be or have been.
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return fmt.Errorf("this process cannot learn its CPUs: %w", err)
	}
	if cpu < 0 || !allowed.IsSet(cpu) {
		return fmt.Errorf("this process may not run on CPU %d; `taskset -cp %d` lists those that it may", cpu, unix.Getpid())
	}
	return nil
}

// pin gives the goroutine a thread of its own, on one CPU. The thread ends with the goroutine.
func pin(cpu int) error {
	runtime.LockOSThread()
	var set unix.CPUSet
	set.Set(cpu)
	return unix.SchedSetaffinity(0, &set)
}
