//go:build integration && linux

package network_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// isolated marks the process that has a network namespace of its own.
const isolated = "NETWORK_TEST_ISOLATED"

var binary = flag.String("binary", "", "the rmwpaxos to test; by default it is built")

func TestMain(m *testing.M) {
	flag.Parse()
	if os.Getenv(isolated) != "" {
		os.Exit(m.Run())
	}
	if err := runIsolated(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runIsolated() error {
	dir, err := os.MkdirTemp("", "rmwpaxos-network")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if err := os.Chmod(dir, 0o755); err != nil {
		return err
	}
	if *binary == "" {
		*binary = filepath.Join(dir, "rmwpaxos")
		if output, err := exec.Command("go", "build", "-o", *binary, "../../cmd/rmwpaxos").CombinedOutput(); err != nil {
			return fmt.Errorf("building rmwpaxos: %w: %s", err, output)
		}
	}
	runtime.LockOSThread()
	if err := freezeSocketBuffers(); err != nil {
		return fmt.Errorf("these tests need root: %w", err)
	}
	tests := exec.Command(os.Args[0], append(os.Args[1:], "-binary", *binary)...)
	tests.Env, tests.Stdout, tests.Stderr = append(os.Environ(), isolated+"=1", "TMPDIR="+dir), os.Stdout, os.Stderr
	tests.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	return tests.Run()
}

// freezeSocketBuffers makes this thread's children keep the default socket buffers, whatever they
// ask for. Lowering net.core.wmem_max would do that too, but for the whole machine.
func freezeSocketBuffers() error {
	const (
		load, equals, answer = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
		// These are offsets in struct seccomp_data, on a little-endian machine.
		call, level, option = 0, 24, 32
	)
	filter := []unix.SockFilter{
		{Code: load, K: call},
		{Code: equals, K: unix.SYS_SETSOCKOPT, Jf: 7},
		{Code: load, K: level},
		{Code: equals, K: unix.SOL_SOCKET, Jf: 5},
		{Code: load, K: option},
		{Code: equals, K: unix.SO_SNDBUF, Jt: 4},
		{Code: equals, K: unix.SO_RCVBUF, Jt: 3},
		{Code: equals, K: unix.SO_SNDBUFFORCE, Jt: 2},
		{Code: equals, K: unix.SO_RCVBUFFORCE, Jt: 1},
		{Code: answer, K: unix.SECCOMP_RET_ALLOW},
		{Code: answer, K: unix.SECCOMP_RET_ERRNO}, // with errno 0: success
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(&program))); errno != 0 {
		return errno
	}
	return nil
}
