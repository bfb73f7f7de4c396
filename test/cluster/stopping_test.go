package cluster_test

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
)

// askProbe returns the code and the text of an HTTP probe.
func (c *cluster) askProbe(r *replica, path string) (code int, text string) {
	c.t.Helper()
	response, err := http.Get("http://" + r.HTTP + path)
	must(c.t, err)
	body, err := io.ReadAll(response.Body)
	must(c.t, errors.Join(err, response.Body.Close()))
	return response.StatusCode, string(body)
}

func (c *cluster) wantProbe(r *replica, path string, code int, phrases ...string) {
	c.t.Helper()
	if got, text := c.askProbe(r, path); got != code || !hasAll(text, phrases) {
		c.t.Fatalf("%s of %s: %d %s; want %d and %q", path, r.Name, got, text, code, phrases)
	}
}

func (c *cluster) awaitProbe(r *replica, path string) {
	c.t.Helper()
	eventually(c.t, path+" of "+r.Name, func() bool { code, _ := c.askProbe(r, path); return code == http.StatusOK })
}

func (c *cluster) stopSafely(r *replica) {
	c.t.Helper()
	wantText(c.t, c.cli(r, 0, "safe-to-stop", "--wait", "50s"), "safe to stop "+r.Name)
	c.stop(r)
}

func TestAVoterThatHasJustFallenSilentMakesStoppingAnotherUnsafe(t *testing.T) {
	t.Parallel()
	cl, a, _, c := startThree(t, patient...)
	cl.awaitProbe(a, "/safe-to-stop")
	// Its last heartbeat makes it count as up for another second.
	pause(t, c.Pid())
	cl.wantProbe(a, "/safe-to-stop", http.StatusServiceUnavailable, "not safe to stop a", "c does not answer")
	wantText(t, cl.cli(a, 1, "safe-to-stop", "--json", "--wait", "300ms"), `"safe": false`)
	must(t, c.Signal(syscall.SIGCONT))
	cl.stopSafely(a)

	// Another replica must not answer for one that is down.
	output, exit := run(t, "safe-to-stop", "--addr", a.Addr+","+c.Addr)
	want(t, exit, 2)
	wantText(t, output, "only the replica that is to stop")
}

func TestAWipedReplicaHaltsARollingUpdateUntilItIsReplaced(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	d := cl.join("d")
	cl.stopSafely(c)
	must(t, os.Remove(c.Data))
	cl.launch(c)
	cl.awaitStatus(c, "a quorum", func(s admin.Status) bool { return s.Quorum })
	cl.wantProbe(c, "/readyz", http.StatusServiceUnavailable, "member replace c")
	cl.wantProbe(b, "/safe-to-stop", http.StatusServiceUnavailable)
	cl.awaitProbe(d, "/readyz")
	cl.awaitProbe(d, "/safe-to-stop")

	cl.cli(a, 0, "member", "replace", "c")
	cl.awaitProbe(c, "/readyz")
	cl.stopSafely(b)
	cl.cli(c, 0, "set", "k", "v")
}

func TestAFullStoreGrowsByTheManualsRecipe(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, withRegisters(40)...)
	keys := cl.spread(a, numbered("k", 40))
	wantText(t, cl.cli(a, 1, "status"), "is full")
	for i, r := range cl.Replicas {
		cl.stopSafely(r)
		keys.verify(t, cl.redis(cl.Replicas[(i+1)%3]))
		r.Flags = append(r.Flags, "--registers", "100")
		cl.launch(r)
	}
	cl.awaitHealthy(a, b, c)
	numbered("more", 40).write(t, cl.redis(c)).verify(t, cl.redis(a))
}

func TestARemovedVoterCanStopAndTheLastTwoCannot(t *testing.T) {
	t.Parallel()
	cl, a, b, c := startThree(t, patient...)
	wantText(t, cl.cli(a, 1, "member", "remove", "x"), "no voter is named", "will not take effect")
	cl.cli(c, 0, "member", "remove", "c")
	pause(t, b.Pid())
	if output := cl.cli(c, 1, "safe-to-stop"); strings.HasPrefix(output, "safe") {
		t.Fatal(output)
	}
	must(t, b.Signal(syscall.SIGCONT))
	cl.stopSafely(c)
	wantText(t, cl.cli(a, 1, "safe-to-stop", "--wait", "1h"), "needs 3 voters")
}
