//go:build integration && linux

package network_test

import (
	"net"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// lentHosts are three, of which the last two run bench-host.
func lentHosts(t *testing.T, prefix netip.Prefix) (n *network, onFirst func(args ...string) string) {
	n = newNetwork(t, prefix, 3, 1500)
	n.useKey()
	for _, h := range n.hosts[1:] {
		words := h.inside(asNobody(*binary, "bench-host", "--listen", h.ip.String(), "--key-file", n.keyFile, "--dir", n.dir)...)
		n.spawn(exec.Command(words[0], words[1:]...), 0)
		n.await(h.name+" listens", func() bool {
			conn, err := net.Dial("tcp", h.at(7950))
			return err == nil && conn.Close() == nil
		})
	}
	return n, func(args ...string) string {
		words := append([]string{*binary}, append(args, "--key-file", n.keyFile, "--out", filepath.Join(n.dir, "report"))...)
		output := n.run("", n.hosts[0].inside(asNobody(words...)...)...)
		t.Log("\n" + output)
		return strings.Join(strings.Fields(output), " ")
	}
}

func wantPhrases(t *testing.T, output string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(output, phrase) {
			t.Errorf("%q is missing", phrase)
		}
	}
}

func TestFastWriteAcrossThreeHosts(t *testing.T) {
	for caller, prefix := range map[string]netip.Prefix{"embedded": overIPv4, "dial": overIPv6} {
		t.Run(caller, func(t *testing.T) {
			n, onFirst := lentHosts(t, prefix)
			output := onFirst("bench", "fast-write", "--hosts", n.hosts[1].ip.String()+","+n.hosts[2].ip.String(), "--caller", caller,
				"--value-size", "4KiB", "--duration", "60ms", "--repeats", "1", "--dir", n.dir)
			wantPhrases(t, output, "3 voters with a cluster key: 1 here", "The replica on "+n.hosts[2].at(7950), "p50 over that of the baseline", "persisting: ",
				"it is on this machine")
		})
	}
}

func TestQualifyAgainstAnotherHost(t *testing.T) {
	n, onFirst := lentHosts(t, overIPv4)
	output := onFirst("qualify", n.dir, "--peer", n.hosts[1].ip.String(), "--kills", "1", "--duration", "20ms")
	wantPhrases(t, output, "AnswersReachTheSource, to the peer ok", "DoesNothingOnceClosed, from the peer ok", "round trip of 128 bytes, spinning", "no lost write")
}
