package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

func loneReplica(t *testing.T) terminal {
	return terminal{t, clustertest.Start(t, localcluster.Options{Replicas: 1}).Replicas[0].Addr}
}

// pipe runs a command between two others, and returns its standard output alone.
func (u terminal) pipe(input []byte, status int, args ...string) []byte {
	u.t.Helper()
	cmd := u.command(args...)
	var complaints bytes.Buffer
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &complaints
	output, _ := cmd.Output()
	if cmd.ProcessState.ExitCode() != status {
		u.t.Fatalf("%q: exit status %d, and %q; want %d", args, cmd.ProcessState.ExitCode(), &complaints, status)
	}
	return output
}

func (u terminal) prints(status int, want string, args ...string) {
	u.t.Helper()
	if got := string(u.pipe(nil, status, args...)); got != want {
		u.t.Errorf("%q printed %q; want %q", args, got, want)
	}
}

func (u terminal) failsAs(kind string, status int, args ...string) {
	u.t.Helper()
	var got struct{ Error, Kind string }
	output := u.pipe(nil, status, append(args, "--json")...)
	if err := json.Unmarshal(output, &got); err != nil || got.Kind != kind || got.Error == "" {
		u.t.Errorf("%q printed %q; want an error of the kind %s", args, output, kind)
	}
}

func TestAScriptTellsOutcomesApart(t *testing.T) {
	t.Parallel()
	u := loneReplica(t)
	nowhere := terminal{t, clustertest.New(t, localcluster.Options{Replicas: 1}).Replicas[0].Addr}
	u.prints(1, "", "get", "k")
	u.prints(4, "", "get", "k", "--absent-status", "4")
	nowhere.prints(1, "", "get", "k", "--absent-status", "4")
	u.failsAs("absent", 1, "get", "k")
	nowhere.failsAs("failure", 1, "get", "k")
	nowhere.failsAs("failure", 1, "member", "list")
	u.failsAs("usage", 2, "status", "--bogus")
	u.failsAs("usage", 2, "set", "k", "v", "--ttl", "0")
	u.failsAs("failure", 1, "qualify", filepath.Join(t.TempDir(), "missing"))
	if report := u.pipe(nil, 1, "bench", "contention", "--addr", u.addr, "--json", "--out", t.TempDir()); !json.Valid(report) {
		t.Errorf("a benchmark that lacks room printed %s", report)
	}

	u.failsAs("conflict", 3, "cas", "k", "", "first")
	u.prints(0, "OK\n", "set", "k", "first", "--if-absent")
	u.prints(3, "", "set", "k", "second", "--if-absent")
	u.prints(3, "", "cas", "k", "other", "second")
	u.prints(0, `{"result":"first"}`+"\n", "get", "k", "--json")
	u.pipe([]byte("\xff"), 0, "cas", "k", "first", "-")
	u.prints(0, `{"result_base64":"/w=="}`+"\n", "get", "k", "--json")
	u.prints(0, `{"result":-5}`+"\n", "incr", "n", "-5", "--json")

	var members []admin.Member
	if err := json.Unmarshal(u.pipe(nil, 0, "member", "list", "--json"), &members); err != nil || len(members) != 1 || !members[0].Voter {
		t.Errorf("%+v, %v", members, err)
	}
}

func TestKeysExpireAndAreListed(t *testing.T) {
	t.Parallel()
	u := loneReplica(t)
	conn, err := admin.Endpoint{Addrs: []string{u.addr}}.Connect(t.Context())
	must(t, err)
	defer conn.Close()
	secondsLeft := func(key string) int64 {
		reply, err := conn.Do(t.Context(), "TTL", key)
		must(t, err)
		return reply.Int
	}
	u.prints(0, "OK\n", "set", "a\nday", "v", "--ttl", "1d")
	// These variables had no effect on set in the first release.
	lasting := u.command("set", "a", "v")
	lasting.Env = append(lasting.Env, "RMWPAXOS_TTL=1h", "RMWPAXOS_JSON=1")
	if output, err := lasting.Output(); err != nil || string(output) != "OK\n" || secondsLeft("a") != -1 || (secondsLeft("a\nday")+1800)/3600 != 24 {
		t.Errorf("%q, %v; seconds left: %d and %d", output, err, secondsLeft("a"), secondsLeft("a\nday"))
	}
	u.prints(0, "a\n\"a\\nday\"\n", "keys")
	u.prints(0, `{"result":["a\nday"]}`+"\n", "keys", "a?*", "--json")
	u.prints(0, `{"result":[]}`+"\n", "keys", "b*", "--json")
}

func TestKeysAreListedBeyondOnePage(t *testing.T) {
	t.Parallel()
	const count = 1100
	addr := clustertest.Start(t, localcluster.Options{Replicas: 1, Flags: []string{"--durability", "volatile"}}).Replicas[0].Addr
	conn, err := admin.Endpoint{Addrs: []string{addr}}.Connect(t.Context())
	must(t, err)
	defer conn.Close()
	for i := range count {
		_, err := conn.Do(t.Context(), "SET", strconv.Itoa(i), "v")
		must(t, err)
	}
	if got := bytes.Count(terminal{t, addr}.pipe(nil, 0, "keys"), []byte("\n")); got != count {
		t.Errorf("%d of %d keys", got, count)
	}
}

func TestABackupGoesThroughPipes(t *testing.T) {
	t.Parallel()
	old, next, file := loneReplica(t), loneReplica(t), filepath.Join(t.TempDir(), "saved")
	old.expect(0, "OK", "set", "greeting", "hello")
	saved := old.pipe(nil, 0, "backup", "-", "--json")
	cutShort := saved[:len(saved)-1]

	must(t, os.WriteFile(file, saved, 0o600))
	old.expect(0, "a backup of 1 key", "check", file)
	old.expect(0, `"ok": true`, "check", file, "--json")
	old.pipe(saved, 0, "check", "-")
	old.pipe(saved, 0, "check", "/dev/stdin")
	must(t, os.WriteFile(file, cutShort, 0o600))
	old.expect(1, "damaged or truncated", "check", file)

	next.expect(1, "nothing is sent", "restore", "-")
	next.pipe([]byte("something else"), 1, "restore", "-")
	next.pipe(cutShort, 1, "restore", "-")
	next.prints(0, "", "keys")
	next.pipe(saved, 0, "restore", "-")
	next.prints(0, "hello\n", "get", "greeting")
}

func TestTheFirstLogLineNamesTheProtections(t *testing.T) {
	t.Parallel()
	u, dir := terminal{t: t}, t.TempDir()
	u.expect(0, "", "keygen", dir+"/key")
	// The start fails after its first lines, since the data file is a directory.
	serve := u.command("serve", "--data", dir, "--listen", "0", "--gossip", "0", "--key-file", dir+"/key")
	get := u.command("get")
	const misspelt = "RMWPAXOS_TLS_CERT_FILE=hidden"
	serve.Env, get.Env = append(serve.Env, misspelt), append(get.Env, misspelt)
	log, _ := serve.CombinedOutput()
	first, rest, _ := strings.Cut(string(log), "\n")
	if !strings.HasSuffix(first, "cluster_key=on password=off tls=off") || !strings.Contains(rest, "nearest=RMWPAXOS_TLS_CERT\n") || strings.Contains(rest, "hidden") {
		t.Errorf("serve logged %s", log)
	}
	if output, _ := get.CombinedOutput(); !strings.Contains(string(output), "known one is RMWPAXOS_TLS_CERT\n") {
		t.Errorf("get printed %s", output)
	}
}

func TestASpareAddressServesOnlyForItsOwnCluster(t *testing.T) {
	t.Parallel()
	cluster, stranger := clustertest.Start(t, localcluster.Options{Replicas: 3}), loneReplica(t).addr
	first, second := cluster.Replicas[0], cluster.Replicas[1]
	first.Kill()
	conn, err := admin.Endpoint{Addrs: []string{first.Addr}, Spares: []string{stranger, second.Addr}}.Connect(t.Context())
	must(t, err)
	defer conn.Close()
	if conn.Addr != second.Addr {
		t.Errorf("reached %s, and the cluster is at %s", conn.Addr, cluster.Addrs())
	}
	if e, err := (clientFlags{}).endpoint(); err != nil || e.Addrs[0] != "127.0.0.1:6380" || e.Spares[0] != "127.0.0.1:6381" {
		t.Errorf("without --addr: %+v, %v", e, err)
	}
}

func TestAPortToAdvertiseIsOnTheHostThatIsBound(t *testing.T) {
	c, err := serveCmd{storageFlags: storageFlags{Durability: "auto"}, Gossip: "10.0.0.1", Advertise: "1", Listen: "[::1]:6380", AdvertiseClient: "2"}.config()
	if err != nil || c.Advertise != "10.0.0.1:1" || c.AdvertiseClient != "[::1]:2" {
		t.Errorf("%q, %q, %v", c.Advertise, c.AdvertiseClient, err)
	}
}

// There each replica's SCAN has only its share.
func TestKeysAreAllListedInARedisCluster(t *testing.T) {
	t.Parallel()
	u := terminal{t, clustertest.Start(t, localcluster.Options{Replicas: 3, Flags: []string{"--redis-cluster"}}).Replicas[0].Addr}
	for _, key := range []string{"a", "b", "c", "d", "other"} {
		u.expect(0, "OK", "set", key, "v")
	}
	u.expect(0, "1", "del", "d")
	u.expect(0, "", "lock", "l", "true")
	u.prints(0, "a\nb\nc\n", "keys", "?")
}
