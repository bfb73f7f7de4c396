//go:build integration && linux

package install_test

import (
	"slices"
	"strings"
	"testing"
)

// The guide's headings that belong to only one of its two ways. Every other block is run in both.
var (
	onlyWithSystemd    = []string{"From the package", "With systemd", "Restart or upgrade"}
	onlyWithoutSystemd = []string{"From the tarball", "Without systemd"}
)

// followGuide runs each block of the page on the hosts that its first line names.
func followGuide(t *testing.T, hosts []host, skip []string) {
	t.Helper()
	for _, b := range readBlocks(t, "docs/deployment.md") {
		if slices.Contains(skip, b.heading) {
			continue
		}
		switch {
		case strings.HasPrefix(b.code, "# On every host"):
			for _, h := range hosts {
				h.run(b.code)
			}
		case strings.HasPrefix(b.code, "# On the first host"):
			hosts[0].run(b.code)
		default:
			t.Fatalf("a block under %q does not say where to run it", b.heading)
		}
		// The one step that the page gives in prose.
		if b.heading == "Make the secrets" {
			for _, h := range hosts[1:] {
				run(t, hosts[0].home, `cp -a --parents "secrets/$1" "$2"`, h.addr, h.home)
			}
		}
	}
}

func deployWithSystemd(t *testing.T, dist string) {
	hosts := bootHosts(t, dist, "")
	followGuide(t, hosts, onlyWithoutSystemd)
	wantSecuredCluster(t, hosts)

	h := hosts[0]
	// verify exits with 0 on a setting that it ignores, but prints it.
	if complaints := h.run("systemd-analyze verify rmwpaxos.service"); complaints != "" {
		t.Errorf("systemd-analyze verify:\n%s", complaints)
	}
	const pid = "$(systemctl show --value -p MainPID rmwpaxos)"
	h.want("stat -c %U /proc/"+pid, "rmwpaxos")
	h.wantWithin("cat /proc/"+pid+"/status", "NoNewPrivs:\t1", "CapBnd:\t0000000000000000")
	h.run("until journalctl -u rmwpaxos | grep reloaded.the.keys; do sleep 0.1; done")
	h.want("systemctl show --value -p NRestarts rmwpaxos", "0")

	h.run("kill -KILL " + pid)
	h.run("until [[ $(systemctl show --value -p NRestarts rmwpaxos) == 1 ]]; do sleep 0.1; done")
	h.want("until rmwpaxos status; do sleep 0.1; done; rmwpaxos get visits", "3")

	h.run("dpkg --purge rmwpaxos")
	h.want("systemctl is-active rmwpaxos || true", "inactive")
	h.run("test -s /var/lib/rmwpaxos/data.rmw; test -s /etc/rmwpaxos/cluster.key")
	hosts[1].want("rmwpaxos incr visits", "4")
}

func deployWithoutSystemd(t *testing.T, dist string) {
	hosts := bootHosts(t, dist, asNobody)
	followGuide(t, hosts, onlyWithSystemd)
	wantSecuredCluster(t, hosts)
}

func wantSecuredCluster(t *testing.T, hosts []host) {
	t.Helper()
	for _, h := range hosts {
		wantThreeVoters(h.shell)
		h.want("rmwpaxos get visits", "3")
		h.wantWithin("redis-cli -h $ADDR -p 6380 --tls --cacert $RMWPAXOS_TLS_CA GET visits", "NOAUTH")
		h.want("RMWPAXOS_TLS_CA= rmwpaxos get visits || echo refused without TLS", "refused without TLS")
		h.run("curl -fsS http://$ADDR:9380/readyz; curl -fsS -o metrics http://$ADDR:9380/metrics")
		run(t, h.home, "grep '^rmwpaxos_voters 3$' metrics; promtool check metrics <metrics")
	}
	// redis-cli exits with 0 on an error reply, so the page's command is checked for its answer.
	for _, b := range readBlocks(t, "docs/deployment.md") {
		if strings.Contains(b.code, "redis-cli") {
			hosts[0].want(b.code, "3")
		}
	}
}
