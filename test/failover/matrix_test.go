//go:build integration && linux

package failover_test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
	"github.com/rmwpaxos/rmwpaxos/test/failover/libraries"
)

const password = "open sesame"

type replica = localcluster.Replica

// stage is three replicas with a key, a password, TLS and a DNS name, and every library counting at them.
type stage struct {
	*localcluster.Cluster
	t     *testing.T
	mode  string
	crowd *libraries.Crowd
}

func TestEveryLibrarySurvivesEveryReplica(t *testing.T) {
	if !isolate(t) {
		return
	}
	for _, mode := range []string{"sentinel", "cluster"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			s := newStage(t, mode)
			s.await("the start")
			for _, fault := range []func(*replica){s.kill, s.freeze, s.cutOff, s.replace} {
				for spared := slices.Clone(s.Replicas); len(spared) > 0; {
					// The master goes first, and then whoever has followed it.
					next := max(0, slices.Index(spared, s.master()))
					fault(spared[next])
					spared = slices.Delete(spared, next, next+1)
				}
			}
			s.verify()
		})
	}
}

func newStage(t *testing.T, mode string) *stage {
	dir := t.TempDir()
	path := func(name string) string { return filepath.Join(dir, name) }
	run(t, "", "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=test",
		"-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1", "-keyout", path("tls.key"), "-out", path("tls.crt"))
	must(t, os.WriteFile(path("password"), []byte(password), 0o600))
	must(t, os.WriteFile(path("key"), []byte(secret.NewKey()), 0o600))
	target := libraries.Target{Sentinel: mode == "sentinel", Password: password, CAFile: path("tls.crt")}
	tlsConfig, err := target.TLS()
	must(t, err)
	s := &stage{t: t, mode: mode, Cluster: clustertest.Start(t, localcluster.Options{Password: password, TLS: tlsConfig, Flags: []string{
		"--durability", "volatile", "--registers", "32768", "--max-value", "128", "--key-file", path("key"), "--password-file", path("password"),
		"--tls-cert", path("tls.crt"), "--tls-key", path("tls.key"), "--advertise-client", "localhost", "--redis-cluster=" + fmt.Sprint(!target.Sentinel),
	}})}
	for _, r := range s.Replicas {
		target.Addrs = append(target.Addrs, "localhost:"+strconv.Itoa(port(r.Addr)))
	}
	s.settle()
	s.crowd, err = libraries.Gather(t.Context(), target, true, 50*time.Millisecond)
	must(t, err)
	t.Cleanup(s.crowd.Close)
	return s
}

func port(addr string) int { return int(netip.MustParseAddrPort(addr).Port()) }

func (s *stage) patiently() context.Context {
	ctx, cancel := context.WithTimeout(s.t.Context(), clustertest.Patience)
	s.t.Cleanup(cancel)
	return ctx
}

func (s *stage) eventually(what string, try func() error) {
	s.t.Helper()
	for ctx := s.patiently(); ; time.Sleep(50 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if ctx.Err() != nil {
			s.t.Fatalf("waited in vain for %s: %v", what, err)
		}
	}
}

func (s *stage) ask(r *replica, command string, args ...string) (resp.Reply, error) {
	conn, err := r.Endpoint().Connect(s.t.Context())
	if err != nil {
		return resp.Reply{}, err
	}
	defer conn.Close()
	return conn.Do(s.t.Context(), command, args...)
}

// await waits until every counter of every library has counted again.
func (s *stage) await(after string) {
	s.t.Helper()
	times, err := s.crowd.Recover(s.patiently())
	if err != nil {
		s.t.Fatalf("after %s: %v", after, err)
	}
	var report []string
	for i, library := range libraries.All() {
		report = append(report, fmt.Sprint(library.Name, " ", times[i].Round(10*time.Millisecond)))
	}
	s.t.Logf("after %s: %s", after, strings.Join(report, ", "))
}

// settle waits until each replica would give out the two others.
func (s *stage) settle() {
	s.t.Helper()
	for _, r := range s.Replicas {
		must(s.t, r.WaitReady(s.patiently()))
		s.eventually(r.Name+" to know the others", func() error {
			words := []string{"SENTINEL", "SENTINELS", "mymaster"}
			wanted := 2
			if s.mode == "cluster" {
				words, wanted = []string{"CLUSTER", "SHARDS"}, 3
			}
			reply, err := s.ask(r, words[0], words[1:]...)
			if err == nil && len(reply.Elements) != wanted {
				err = fmt.Errorf("%v lists %d", words, len(reply.Elements))
			}
			return err
		})
	}
}

// master is nil in Cluster mode, where every replica has clients.
func (s *stage) master() (master *replica) {
	if s.mode == "cluster" {
		return nil
	}
	s.eventually("a master", func() error {
		reply, err := s.ask(s.Replicas[0], "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
		for _, r := range s.Replicas {
			if err == nil && string(reply.Elements[1].Bytes) == strconv.Itoa(port(r.Addr)) {
				master = r
			}
		}
		return err
	})
	return master
}

func (s *stage) kill(r *replica) {
	r.Kill()
	s.await("killing " + r.Name)
	must(s.t, r.Start())
	s.settle()
}

func (s *stage) freeze(r *replica) {
	must(s.t, r.Signal(syscall.SIGSTOP))
	s.await("freezing " + r.Name)
	must(s.t, r.Signal(syscall.SIGCONT))
	s.settle()
}

// cutOff parts a replica from the others, and not from its clients.
// On loopback a connection does not show who made it, so no replica's gossip gets any.
func (s *stage) cutOff(r *replica) {
	var streams []string
	for _, each := range s.Replicas {
		streams = append(streams, strconv.Itoa(port(each.Gossip)))
	}
	run(s.t, fmt.Sprintf(`table inet %s {
		chain arriving {
			type filter hook input priority 0
			udp dport { %d, %d } drop
			udp sport { %[2]d, %[3]d } drop
			tcp dport { %s } drop
		}
	}
`, s.mode, port(r.Gossip), port(r.Gossip)+1, strings.Join(streams, ", ")), "nft", "-f", "-")
	s.await("cutting off " + r.Name)
	run(s.t, "", "nft", "delete", "table", "inet", s.mode)
	s.settle()
}

// replace stops a replica, and gives its vote to an empty one. Only a keeps its address, since redis-py learns of no new Sentinel.
func (s *stage) replace(r *replica) {
	must(s.t, r.Stop())
	s.await("stopping " + r.Name)
	must(s.t, os.Remove(r.Data))
	if r.Name != "a" {
		must(s.t, r.Move())
	}
	must(s.t, r.Start())
	must(s.t, r.WaitReady(s.patiently()))
	s.eventually("the new "+r.Name+" to vote", func() error {
		if status, err := r.Endpoint().Status(s.t.Context()); err != nil || status.Self().Voting && status.Change == nil {
			return err
		}
		_, err := s.ask(r, "RMW.MEMBER", "REPLACE", r.Name)
		return err
	})
	s.settle()
	s.await("replacing " + r.Name)
}

func (s *stage) verify() {
	conn, err := s.Replicas[0].Endpoint().Connect(s.patiently())
	must(s.t, err)
	defer conn.Close()
	successes, err := s.crowd.Verify(func(key string) (count int64, err error) {
		var reply resp.Reply
		s.eventually("a read of "+key, func() error {
			reply, err = conn.Do(s.t.Context(), "GET", key)
			return err
		})
		if reply.Kind == resp.Null {
			return 0, nil
		}
		return strconv.ParseInt(string(reply.Bytes), 10, 64)
	})
	must(s.t, err)
	s.t.Logf("%d increments were each applied once", successes)
}
