//go:build integration

package upgrade_test

import (
	"encoding/hex"
	"fmt"
	"testing"
)

// excuseARelease has two upgraded voters excuse a third, whose release they have no way to know.
func excuseARelease(t *testing.T, released, current version) {
	cl := found(t, released)
	a, b, c := cl.Replicas[0], cl.Replicas[1], cl.Replicas[2]
	old := cl.dial(released, a)
	old.ask(t, "write", "kept", "")
	cl.redis(c).want(t, "OK", "SET", "doomed", "v")
	for _, r := range cl.Replicas {
		cl.stop(r)
	}
	cl.launch(current, a, b)
	writer := cl.redis(a)
	writer.want(t, "1", "DEL", "doomed")
	for i := range 400 {
		writer.ask(t, "SET", fmt.Sprint("lock", i), "v", "PX", "1")
	}
	eventually(t, func() error {
		status, err := a.Endpoint().Status(t.Context())
		if err == nil && (status.Healing.Total == 0 || status.Change != nil || status.Self().SlotsUsed > 1) {
			err = fmt.Errorf("c is not excused: %s %q", status.Summary, status.Advice)
		}
		return err
	})
	old.ask(t, "write", "kept", hex.EncodeToString([]byte("v")))

	// The release does not ask for its seat, but it can drive the change that gives it back.
	cl.launch(released, c)
	cl.command(released, c, "member", "add", "c")
	cl.awaitHealth()
	cl.stop(a)
	cl.redis(c).want(t, null, "GET", "doomed")
	cl.redis(c).want(t, "v", "GET", "kept")
}
