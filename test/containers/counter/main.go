// Counter is the load of the Kubernetes test. Until SIGTERM it raises one counter
// as a Dial client and one through the Redis port, and then checks both.
//
// It runs in a directory with the files cluster.key, password and tls.crt.
package main

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rmwpaxos/rmwpaxos"
	"github.com/rmwpaxos/rmwpaxos/internal/operations/secret"
)

// pace leaves processor time for Kubernetes.
const pace = 2 * time.Millisecond

func main() {
	service := flag.String("service", "", "the DNS name of the Service")
	outage := flag.Bool("outage", false, "the cluster will lose its quorum, so the Dial client's calls may fail too")
	flag.Parse()
	stopped, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	err := run(stopped, *service, *outage)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func run(stopped context.Context, service string, outage bool) error {
	password, passwordErr := secret.ReadPassword("password")
	certificate, certificateErr := os.ReadFile("tls.crt")
	if err := errors.Join(passwordErr, certificateErr); err != nil {
		return err
	}
	trust := &tls.Config{ServerName: service, RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(certificate)
	ctx, addr := context.Background(), service+":6380"
	db, err := rmwpaxos.Dial(ctx, addr, rmwpaxos.DialConfig{Password: password, TLS: trust, KeyFile: "cluster.key"})
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	// A resent INCR would be a second one.
	client := redis.NewClient(&redis.Options{Addr: addr, Password: password, TLSConfig: trust, MaxRetries: -1})
	defer func() { _ = client.Close() }()

	counter, key := db.Counter(rand.Text()), rand.Text()
	dial := writer{name: "Dial", mayFail: outage, add: func(n int64) (int64, error) { return counter.Add(ctx, n) }}
	plain := writer{name: "Redis", mayFail: true, add: func(n int64) (int64, error) { return client.IncrBy(ctx, key, n).Result() }}
	verdicts := make(chan error)
	go func() { verdicts <- dial.count(stopped) }()
	go func() { verdicts <- plain.count(stopped) }()
	fmt.Println("counting")
	return errors.Join(<-verdicts, <-verdicts)
}

// writer is the only one to add to its counter.
type writer struct {
	name    string
	mayFail bool
	add     func(int64) (int64, error)
}

// count checks each answer: it has every increment that succeeded, and at most those that failed besides.
func (w writer) count(stopped context.Context) error {
	var succeeded, failed, value int64
	var longest time.Duration
	for last := time.Now(); ; time.Sleep(pace) {
		// The last call begins after the signal, so it sees whatever the test did.
		final := stopped.Err() != nil
		next, err := w.add(1)
		if err != nil {
			if failed++; !w.mayFail || final && time.Since(last) > 3*time.Minute {
				return fmt.Errorf("%s: after %d increments: %w", w.name, succeeded, err)
			}
			continue
		}
		if succeeded++; next <= value || next > succeeded+failed {
			return fmt.Errorf("%s: the counter went from %d to %d, with %d increments that succeeded and %d that failed", w.name, value, next, succeeded, failed)
		}
		value, longest, last = next, max(longest, time.Since(last)), time.Now()
		if final {
			fmt.Printf("%s: the counter is %d after %d increments and %d failures; longest pause %v\n",
				w.name, value, succeeded, failed, longest.Round(time.Millisecond))
			return nil
		}
	}
}
