package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/localcluster/clustertest"
)

// certificateFor writes a self-signed certificate and its key to one file.
func certificateFor(t *testing.T, name string) (path string, trust *tls.Config) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path, trust = filepath.Join(t.TempDir(), "tls.pem"), &tls.Config{ServerName: name, RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(both)
	must(t, os.WriteFile(path, both, 0o600))
	return path, trust
}

func TestACertificateForANameServesAtAnyAddress(t *testing.T) {
	t.Parallel()
	file, trust := certificateFor(t, "db.test")
	cluster := clustertest.Start(t, localcluster.Options{Replicas: 3, TLS: trust, Flags: []string{"--tls-cert", file, "--tls-key", file}})
	u := terminal{t, cluster.Replicas[0].Addr}
	named := func(args ...string) []string { return append(args, "--tls-ca", file, "--tls-server-name", "db.test") }

	u.expect(1, "--tls-server-name", "status", "--tls-ca", file)
	u.expect(1, "not other.test", "status", "--tls-ca", file, "--tls-server-name", "other.test")
	u.expect(0, "OK", named("set", "k", "first")...)
	u.background("first", named("watch", "--prefix", "k")...)
	u.expect(0, "", named("bench", "value-size", "--addr", u.addr, "--duration", "10ms", "--repeats", "1", "--out", t.TempDir())...)

	_, _, changes := u.background("first", named("watch", "k")...)
	cluster.Replicas[0].Kill()
	terminal{t, cluster.Replicas[1].Addr}.eventually(0, named("set", "k", "second")...)
	line := make([]byte, 1024)
	for seen := ""; !strings.Contains(seen, "k second"); {
		n, err := changes.Read(line)
		must(t, err)
		seen += string(line[:n])
	}
}
