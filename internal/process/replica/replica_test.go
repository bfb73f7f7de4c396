package replica

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/admin"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/pmem"
)

const anyPort = "127.0.0.1:0"

type testServer struct {
	*Replica
	stop func() error
}

func start(t *testing.T, c Config, join ...testServer) testServer {
	t.Helper()
	if c.Data == "" {
		c.Data = filepath.Join(t.TempDir(), "data.rmw")
	}
	c.Listen, c.Gossip, c.Storage.Registers = anyPort, anyPort, 64
	for _, other := range join {
		c.Join = append(c.Join, other.addrs.advertise.String())
	}
	r, err := Start(c)
	if err != nil {
		t.Fatal(err)
	}
	stop := sync.OnceValue(r.Close)
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Error(err)
		}
	})
	return testServer{r, stop}
}

func (s testServer) await(t *testing.T, holds func(admin.Status) bool) admin.Status {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if status := s.Status(t.Context()); holds(status) {
			return status
		} else if time.Now().After(deadline) {
			t.Fatalf("still waiting, at %+v", status)
		}
	}
}

func healthy(s admin.Status) bool { return s.Health == admin.Healthy }

func advises(text string) func(admin.Status) bool {
	return func(s admin.Status) bool { return strings.Contains(strings.Join(s.Advice, "\n"), text) }
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestBeyondLoopbackNeedsKeyAndPassword(t *testing.T) {
	// Config.addresses binds nothing and sends nothing.
	const far = "192.0.2.1:1"
	for _, test := range []struct {
		config Config
		want   string
	}{
		{Config{Listen: "[::1]:1", HTTP: "127.0.0.2:1"}, ""},
		{Config{Listen: ":1", KeyFile: "k"}, "--listen 0.0.0.0:1 is beyond loopback, which needs --password-file;"},
		{Config{Listen: far, PasswordFile: "p"}, "needs --key-file"},
		{Config{Gossip: far}, "--gossip"},
		{Config{Advertise: far}, "--advertise"},
		{Config{HTTP: far}, "--http"},
		{Config{Gossip: far, KeyFile: "k"}, ""},
		{Config{Gossip: far, Listen: far, KeyFile: "k", PasswordFile: "p"}, ""},
		{Config{Gossip: far, Listen: far, Insecure: true}, ""},
	} {
		if _, err := test.config.addresses(); (err == nil) != (test.want == "") || err != nil && !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v: %v; want %q", test.config, err, test.want)
		}
	}
}

func TestARefusedAddressKeepsItsPasswordHidden(t *testing.T) {
	for _, typed := range []string{"redis://:hunter2@a:1", "rediss://default:hunter2,x@a", "default:hunter2@a:1"} {
		for _, c := range []Config{{Listen: typed}, {Join: []string{typed}}, {Listen: anyPort, AdvertiseClient: typed}} {
			if err := c.Check(); err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "HOST:PORT") {
				t.Errorf("%s: %v", typed, err)
			}
		}
	}
}

func TestAFailedStartCreatesNothing(t *testing.T) {
	squatter, err := net.Listen("tcp", anyPort)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = squatter.Close() }()
	taken := squatter.Addr().String()
	for want, c := range map[string]Config{
		"--listen: " + taken + " is already in use": {Listen: taken, Gossip: anyPort},
		"--gossip: " + taken + " is already in use": {Listen: anyPort, Gossip: taken},
		"--key-file": {Gossip: anyPort, KeyFile: "missing"},
		"give both":  {Gossip: anyPort, TLSCert: "cert"},
		"--name":     {Gossip: anyPort, Name: "a\nb"},
	} {
		dir := t.TempDir()
		c.Data = filepath.Join(dir, "data.rmw")
		if _, err := Start(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
		if files, _ := os.ReadDir(dir); len(files) > 0 {
			t.Errorf("%s: left %v", want, files)
		}
	}
}

func TestANewcomerTakesTheClustersMaxValueUnlessToldAnother(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Bootstrap: 1, Storage: pmem.Options{MaxValue: 4096}})
	cluster := a.await(t, healthy).Cluster

	b := start(t, Config{Name: "b", Bootstrap: 1}, a)
	if got := b.await(t, healthy); got.Cluster != cluster || got.MaxValue != 4096 || got.Self().Voter {
		t.Errorf("the newcomer is %+v", got)
	}
	c := start(t, Config{Name: "c", Storage: pmem.Options{MaxValue: 2048}}, a)
	<-c.Life().Done()
	if err := context.Cause(c.Life()); !strings.Contains(err.Error(), "pass --max-value 4KiB") {
		t.Error(err)
	}
}

func TestAWipedVoterIsReplacedAndARestartKeepsItsName(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Bootstrap: 3})
	b := start(t, Config{Name: "b", Bootstrap: 3}, a)
	a.await(t, advises("2 of 3 founders"))
	c := start(t, Config{Name: "c", Bootstrap: 3}, a)
	c.await(t, healthy)
	b.await(t, healthy)

	_ = c.stop()
	c = start(t, Config{Name: "c", Bootstrap: 3}, b)
	c.await(t, advises("so it does not vote; run `rmwpaxos member replace c`"))
	a.await(t, advises("so it does not vote; run `rmwpaxos member replace c`"))
	if _, err := a.changeMembers(t.Context(), [][]byte{[]byte("replace"), []byte("c")}); err != nil {
		t.Fatal(err)
	}
	c.await(t, healthy)

	_ = c.stop()
	if got := start(t, Config{Data: c.config.Data}, a).await(t, healthy); got.Name != "c" || !got.Self().Voting {
		t.Errorf("after a restart without --name: %+v", got)
	}
}

func TestAChangeWaitsForAReplicaThatHasJustStarted(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Name: "a", Bootstrap: 1, Timeout: time.Minute})
	a.await(t, healthy)
	added := make(chan error, 1)
	go func() {
		_, err := a.changeMembers(t.Context(), [][]byte{[]byte("add"), []byte("b")})
		added <- err
	}()
	start(t, Config{Name: "b"}, a)
	if err := <-added; err != nil {
		t.Error(err)
	}
}

func TestKeysRotateWithoutLosingTheQuorum(t *testing.T) {
	t.Parallel()
	old, fresh := secret.NewKey(), secret.NewKey()
	file := write(t, filepath.Join(t.TempDir(), "key"), old)
	a := start(t, Config{Name: "a", Bootstrap: 2, KeyFile: file})
	b := start(t, Config{Name: "b", Bootstrap: 2, KeyFile: file}, a)
	a.await(t, healthy)
	b.await(t, healthy)
	for _, content := range []string{old + "\n" + fresh, "damaged", fresh + "\n" + old, fresh} {
		write(t, file, content)
		for _, s := range []testServer{a, b} {
			if err := s.Reload(); (err != nil) != (content == "damaged") {
				t.Fatalf("Reload: %v", err)
			}
			if err := Probe(t.Context(), s); err != nil {
				t.Fatal(err)
			}
		}
	}
	start(t, Config{Name: "new", KeyFile: file}, a).await(t, healthy)
	start(t, Config{Name: "old", KeyFile: write(t, file+".old", old)}, a).await(t, advises("key mismatch"))
}

// newCertificate writes a self-signed pair, and returns a client's trust in it.
func newCertificate(t *testing.T, certPath, keyPath string) *tls.Config {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{netip.MustParseAddr("127.0.0.1").AsSlice()}, NotBefore: time.Now().Add(-time.Minute), NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	certPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	write(t, certPath, "\ufeff"+string(certPEM))
	write(t, keyPath, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certPEM)
	return &tls.Config{RootCAs: roots}
}

func TestAdministrationNeedsThePasswordAndTheCurrentCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := Config{Bootstrap: 1, PasswordFile: write(t, dir+"/password", "open sesame\r\n"), TLSCert: dir + "/cert", TLSKey: dir + "/key"}
	first := newCertificate(t, c.TLSCert, c.TLSKey)
	s := start(t, c)
	second := newCertificate(t, c.TLSCert, c.TLSKey)
	if err := s.Reload(); err != nil {
		t.Fatal(err)
	}
	for want, e := range map[string]admin.Endpoint{
		"":                  {Password: "open sesame", TLS: second},
		"needs a password":  {TLS: second},
		"password is wrong": {Password: "open", TLS: second},
		"--tls-ca":          {Password: "open sesame", TLS: first},
		"--tls":             {Password: "open sesame"},
	} {
		e.Addrs = []string{s.addrs.listen.String()}
		if _, err := e.Routes(t.Context()); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%v; want %q", err, want)
		}
	}
}
