package replica

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"

	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
	"github.com/rmwpaxos/rmwpaxos/internal/protocol/core"
)

// credentials are what a Config's secret files held when they were last read.
type credentials struct {
	keys        secret.Keys
	passwords   []string
	certificate *tls.Certificate
}

func (c Config) credentials() (*credentials, error) {
	var read credentials
	var err error
	if read.keys, err = secret.ReadKeys(c.KeyFile); err != nil {
		return nil, fmt.Errorf("--key-file: %w", err)
	}
	if c.PasswordFile != "" {
		if read.passwords, err = secret.ReadPasswords(c.PasswordFile); err != nil {
			return nil, fmt.Errorf("--password-file: %w", err)
		}
	}
	if c.TLSCert != "" {
		if read.certificate, err = readCertificate(c.TLSCert, c.TLSKey); err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
	}
	return &read, nil
}

// password is the first, or empty if there is none.
func (c *credentials) password() string { return cmp.Or(c.passwords...) }

func readCertificate(certPath, keyPath string) (*tls.Certificate, error) {
	cert, certErr := secret.ReadPEM(certPath)
	key, keyErr := secret.ReadPEM(keyPath)
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	return &pair, err
}

func (r *Replica) tlsConfig() *tls.Config {
	if r.credentials.Load().certificate == nil {
		return nil
	}
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		return r.credentials.Load().certificate, nil
	}}
}

// Reload reads the cluster keys, the passwords and the TLS certificate again. If a file is bad, nothing changes.
// Calls must not overlap.
func (r *Replica) Reload() error {
	fresh, err := r.config.credentials()
	if err != nil {
		return err
	}
	r.reloading.Lock()
	defer r.reloading.Unlock()
	old := r.credentials.Swap(fresh)
	if r.redis != nil && !slices.Equal(fresh.passwords, old.passwords) {
		r.log.Info("passwords changed", "passwords", len(fresh.passwords))
		r.redis.SetPasswords(fresh.passwords)
	}
	if slices.Equal(fresh.keys, old.keys) {
		return nil
	}
	r.log.Info("cluster keys changed", "keys", len(fresh.keys))
	return errors.Join(r.gossip.SetKeys(fresh.keys.Gossip()), r.loop.Change(func(c *core.Core) error { return c.SetKeys(fresh.keys.Fabric()) }))
}
