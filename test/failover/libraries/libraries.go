// Package libraries runs the Redis libraries, unchanged and set up as docs/failover.md says, for tests and benchmarks.
// It needs node, npm, Debian's python3 and micromamba.
package libraries

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"os"
	"time"
)

// Target is a set of servers, and the mode in which to use them.
type Target struct {
	Sentinel bool     `json:"sentinel"`
	Addrs    []string `json:"addrs"`
	Password string   `json:"password,omitempty"`
	// CAFile turns TLS on.
	CAFile string `json:"ca,omitempty"`
}

// TLS is nil for plain connections.
func (t Target) TLS() (*tls.Config, error) {
	if t.CAFile == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(t.CAFile)
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	if err == nil && !config.RootCAs.AppendCertsFromPEM(pem) {
		err = errors.New(t.CAFile + " holds no certificate")
	}
	return config, err
}

// Client is a library's client. It is safe for concurrent use.
type Client interface {
	// Do sends a command whose last word is its key, and whose reply is an integer.
	Do(ctx context.Context, words ...string) (int64, error)
	Close()
}

// Library is one release of one library.
type Library struct {
	Name string
	// Timeout is how long its set-up waits for a reply.
	Timeout time.Duration
	Connect func(context.Context, Target) (Client, error)
}

// All lists the libraries. Install comes first.
func All() []Library {
	return []Library{
		{"go-redis", 500 * time.Millisecond, connectGoRedis},
		{"rueidis", time.Second, connectRueidis},
		{"ioredis 5", time.Second, nodeLibrary("ioredis", "const Redis = require('ioredis5');")},
		{"ioredis 6", time.Second, nodeLibrary("ioredis", "const Redis = require('ioredis');")},
		{"node-redis", 750 * time.Millisecond, nodeLibrary("node-redis", "const { createSentinel, createCluster } = require('redis');")},
		{"redis-py", time.Second, connectPython},
	}
}
