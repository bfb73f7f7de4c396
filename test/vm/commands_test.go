//go:build verbs && vm

package vm_test

import (
	"bufio"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func TestVMDoctorDescribesTheDevices(t *testing.T) {
	report := runBinary(t, 0, "doctor", fromGuest(t, "FSDAX"))
	t.Log("\n" + report)
	wantText(t, report, "(ext4)", "DAX yes", "flush instruction CL", "fsdax", "verbs built in", fromGuest(t, "DEVDAX")+" (devdax",
		fromGuest(t, "RDMA_DEVICE")+" port 1 (Ethernet, active)", fromGuest(t, "RDMA_IP")+" (RoCE v2) "+fromGuest(t, "RDMA_NETDEV"))
	if strings.Contains(report, "To get more") {
		t.Error("doctor finds something lacking")
	}
}

func TestVMErrorsNameTheirRemedy(t *testing.T) {
	r := newCluster(t, localcluster.Options{Replicas: 1}).Replicas[0]
	serve := func(flags ...string) []string {
		return append([]string{"serve", "--data", r.Data, "--listen", r.Addr, "--gossip", r.Gossip, "--registers", "16"}, flags...)
	}
	t.Run("OrdinaryFile", func(t *testing.T) {
		wantText(t, runBinary(t, 1, serve("--durability", "dax")...), "on tmpfs without DAX", "-o dax=always", "--durability page")
	})
	t.Run("LittleLockedMemory", func(t *testing.T) {
		// This is root as in a container, where the limit binds it.
		limited := []string{"--bounding-set", "-ipc_lock", "prlimit", "--memlock=65536", clustertest.Binary(t)}
		remedy := []string{"may lock 64 KiB", "ulimit -l unlimited", "--ulimit memlock"}
		wantText(t, run(t, 1, "setpriv", append(limited, serve("--fabric", "verbs")...)...), remedy...)
		wantText(t, run(t, 0, "setpriv", append(limited, "doctor")...), remedy...)
	})
	t.Run("NoDevice", func(t *testing.T) {
		withoutDevice(t, func() {
			wantText(t, runBinary(t, 1, serve("--fabric", "verbs")...), "no RDMA device", "scripts/soft-roce up")
		})
	})
}

func TestVMDevRunsOnVerbsAndDAXAsStatusShows(t *testing.T) {
	dev := exec.CommandContext(patiently(t), clustertest.Binary(t), "dev", "--fabric", "verbs", "--listen", "127.0.0.1:0",
		"--registers", "16", "--dir", filepath.Join(fromGuest(t, "FSDAX"), "dev"))
	dev.Stderr = t.Output()
	output, err := dev.StdoutPipe()
	succeed(t, errors.Join(err, dev.Start()))
	defer func() { succeed(t, errors.Join(dev.Process.Signal(os.Interrupt), dev.Wait())) }()
	addr := ""
	for lines := bufio.NewScanner(output); addr == "" && lines.Scan(); {
		_, addr, _ = strings.Cut(lines.Text(), "rmwpaxos status --addr ")
	}
	if addr == "" {
		t.Fatal("dev suggested no status command")
	}

	peerRow := regexp.MustCompile(`(?m)^[bc] +voter +up +\S+ +verbs +\d+ µs`)
	var status []byte
	eventually(t, func() (err error) {
		status, err = exec.Command(clustertest.Binary(t), "status", "--addr", addr).CombinedOutput()
		if err != nil || len(peerRow.FindAll(status, -1)) != 2 {
			return errors.Join(err, errors.New(string(status)))
		}
		return nil
	})
	t.Logf("\n%s", status)
	wantText(t, string(status), "healthy: 3 of 3 voters", "durability dax")
}
