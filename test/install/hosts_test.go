//go:build integration && linux

package install_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// host is a container with a systemd and a network namespace of its own.
type host struct {
	*shell
	addr string
	// home is the shell's directory, as seen from outside.
	home string
}

// bootHosts joins three hosts on a network that leads nowhere else. Each has a copy of dist's files.
func bootHosts(t *testing.T, dist, user string) (hosts []host) {
	t.Helper()
	network := "rmwpaxos-" + strings.ToLower(rand.Text()[:8])
	addNamespace(t, network)
	run(t, "", `ip -n "$1" link add switch up type bridge`, network)
	for i := 1; i <= 3; i++ {
		name := fmt.Sprintf("%s-%d", network, i)
		h := host{addr: fmt.Sprintf("10.0.0.%d", i), home: publicDir(t)}
		addNamespace(t, name)
		run(t, "", `ip -n "$1" link add "$3" up master switch type veth peer name eth0 netns "$2"
			ip -n "$2" address add "$4/24" dev eth0
			ip -n "$2" link set eth0 up
			ip -n "$2" link set lo up`, network, name, fmt.Sprint("port", i), h.addr)
		run(t, dist, `cp ./* "$1"`, h.home)
		launcher := "nsenter --all --target " + boot(t, name, h.home) + " " + user + "env -i -C /mnt PATH=/usr/sbin:/usr/bin ADDR=" + h.addr
		h.shell = openShell(t, "", strings.Fields(launcher)...)
		hosts = append(hosts, h)
	}
	return hosts
}

func addNamespace(t *testing.T, name string) {
	t.Helper()
	run(t, "", `ip netns add "$1"`, name)
	t.Cleanup(func() { run(t, "", `ip netns delete "$1"`, name) })
}

// boot returns the process id of the container's systemd, once that has started up.
func boot(t *testing.T, name, home string) string {
	t.Helper()
	var console bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount", "testdata/boot", t.TempDir(), home, name)
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, 30*time.Second
	cmd.Stdout, cmd.Stderr = &console, &console
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait()
		if t.Failed() {
			t.Logf("console of %s:\n%s", name, &console)
		}
	})
	// Not $(<file): with -e, bash exits on a missing one even inside a condition.
	return run(t, home, `until [[ -s nspawn.pid ]] && nspawn=$(cat nspawn.pid) && init=$(xargs <"/proc/$nspawn/task/$nspawn/children") &&
			[[ $(cat "/proc/$init/comm") == systemd ]] && nsenter --all --target "$init" systemctl is-active --quiet basic.target; do
			((SECONDS < 120)) || { echo "systemd did not start"; exit 1; }
			sleep 0.1
		done 2>/dev/null
		echo "$init"`)
}
