//go:build integration && linux

package install_test

import (
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// The shell's mounts and addresses are its own, and it looks names up only in its hosts file.
func TestStatusNamesWhatTheHostHasLost(t *testing.T) {
	t.Parallel()
	s := isolatedShell(t, t.TempDir(), "")
	s.run("set +o pipefail; rmwpaxos=" + clustertest.Binary(t) + `
		says() { until $rmwpaxos status | grep -- "$1"; do sleep 0.2; done; }
		echo 'hosts: files' >nsswitch.conf; mount --bind nsswitch.conf /etc/nsswitch.conf
		echo '127.0.0.1 replica' >hosts; mount --bind hosts /etc/hosts
		mkdir disk; mount -t tmpfs -o size=8m tmpfs disk
		ip address add 127.0.0.9/32 dev lo
		$rmwpaxos serve --data disk/a.rmw --registers 64 --bootstrap 1 --listen replica:6380 --gossip 127.0.0.9 --join replica:7946 2>log &
		says ^healthy

		: >hosts
		ip address del 127.0.0.9/32 dev lo
		head -c 8M /dev/zero >disk/filler || says 'disk/a.rmw is full'
		mount --bind -o ro disk disk; says 'read-only file system'
		umount disk
		says '--gossip 127.0.0.9 is no longer an address'
		says 'next start would fail: replica does not resolve'
		says '--join replica:7946 does not resolve'`)
	s.want("$rmwpaxos incr n", "1")
	s.run("truncate -s 4096 disk/a.rmw; says 'was truncated'")
}
