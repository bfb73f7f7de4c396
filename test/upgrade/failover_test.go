//go:build integration

package upgrade_test

import (
	"fmt"
	"net"
	"strings"
	"testing"
)

// A released replica would fail the libraries' checks, so clients must not be sent to it.
func failOverBesideARelease(t *testing.T, released, current version) {
	c := found(t, released)
	old, b, other := c.Replicas[0], c.Replicas[1], c.Replicas[2]
	for _, r := range c.Replicas[1:] {
		c.stop(r)
		r.Flags = append(r.Flags, "--redis-cluster", "--advertise-client", "localhost")
		c.start(current, r)
	}
	named := func(addr string) string {
		_, port, _ := net.SplitHostPort(addr)
		return "localhost " + port
	}
	atB, atOld := c.redis(b), c.redis(old)
	eventually(t, func() error {
		slots, master := atB.ask(t, "CLUSTER", "SLOTS"), atB.ask(t, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m")
		if strings.Count(slots, "localhost") != 4 || !strings.Contains(slots, named(other.Addr)) || master != named(b.Addr) && master != named(other.Addr) {
			return fmt.Errorf("the master is %s, and the slots are %s", master, slots)
		}
		return nil
	})

	// Each keeps the other's receipts.
	atB.want(t, "1", "RMW.ONCE", "client", "1", "INCR", "n")
	atOld.want(t, "2", "RMW.ONCE", "client", "INCR", "n")
	atB.want(t, "1", "RMW.ONCE", "client", "1", "INCR", "n")
	atB.want(t, "3", "RMW.ONCE", "client", "2", "INCR", "n")
	atOld.want(t, "2", "RMW.ONCE", "client", "INCR", "n")

	sha := atB.ask(t, "SCRIPT", "LOAD", "return 7")
	c.redis(other).want(t, "7", "EVALSHA", sha, "0")
	for _, r := range c.Replicas {
		c.stop(r)
	}
}
